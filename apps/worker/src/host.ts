import type { Fleet } from '@penstock/run';
import type { Store } from '@penstock/store';
import type { Log } from './log.ts';
import type { ThreadLimits } from './supervision/supervised.ts';
import type { Tally } from './tally.ts';

export interface WorkerSettings extends ThreadLimits {
  threads: number;
  /** For each thread's publisher. */
  maxInFlight?: number | undefined;
  maxQueueSize?: number | undefined;
  lockSeconds: number;
}

/** What the parts of a worker's main thread share. */
export interface Host {
  id: string;
  settings: WorkerSettings;
  fleet: Fleet;
  store: Store;
  log: Log;
  tally: Tally;
}
