export { Decimal, decimal } from './decimal.ts';
export { PublishError, type PublishErrorReason, type RowKey } from './errors.ts';
export type { Limiter } from './limiter.ts';
export type { PublisherOptions } from './options.ts';
export { Publisher } from './publisher.ts';
export type { PublisherStats } from './stats.ts';
export type { Writer } from './writer.ts';
