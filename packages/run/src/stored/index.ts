// The part of this package that needs no Redis, which is all that a worker's threads load.
export { Commits, where } from './commits.ts';
export { type DynamoTarget, openDynamo, useEmbeddedDynamo } from './dynamo.ts';
export { choosePartitions, numbered, type RecordCost, rangeOf } from './partitions.ts';
export { hashCode, MANIFEST, Run, SUCCESS } from './run.ts';
export { checkRunId, MAX_PARTITIONS, newRunId, type Spec } from './spec.ts';
export * from './state.ts';
export { isClerical, SHARDS } from './steps.ts';
export { initial, tooManyRejects } from './transitions.ts';
