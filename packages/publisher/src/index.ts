export { isDecimal } from './decimal.ts';
export { FlowController, type FlowOutcome, type ThrottleReason } from './flow/controller.ts';
export * from './public.ts';
export { inspectRow, type RowCost } from './rows/inspect.ts';
export { canonicalNumber } from './rows/number.ts';
export { fromWire, parseItem, toWire, type WireItem } from './rows/wire.ts';
export { type IndexSchema, type KeyAttribute, schemaOf, type TableSchema } from './schema.ts';
export { LATENCY_BOUNDS_SECONDS, type LimitedBy, type TableStats, type ThrottleKind } from './stats.ts';
