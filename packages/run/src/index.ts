export { capsFor } from './caps.ts';
export { adjust, begin, fail, resumable, resume, stop } from './control.ts';
export { describeLimit } from './limits.ts';
export { Fleet } from './live/fleet.ts';
export {
  type Holder,
  Ledger,
  type Limit,
  type LiveSettings,
  MAX_FENCE_MS,
  type Notice,
  type Report,
} from './live/ledger.ts';
export { type JobData, jobSchema, MAX_ATTEMPTS, QUEUE_NAMES, QUEUE_PREFIX, type QueueName } from './live/queues.ts';
export { checkRedis, redisLabel } from './live/redis.ts';
export { ROSTER_INTERVAL_MS, type WorkerCard } from './live/roster.ts';
export { type Check, listRuns, type Progress, type RunStatus, type Snapshot, snapshot } from './status.ts';
export * from './stored/index.ts';
export { isCurrent, tend } from './tend.ts';
