export { openStore } from './open.ts';
export { readStored } from './read-stored.ts';
export type { RetryOptions as StoreOptions } from './s3/retry.ts';
export type { Entry, ReadOptions, Store, Upload } from './store.ts';
