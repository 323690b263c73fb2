import type { Grant, LeaseRequest } from '@penstock/rate';
import type { Limit, LiveSettings } from '@penstock/run';
import type { Counts, Failure, Outcome, Spec, Task } from '@penstock/run/stored';

/** A thread serves one run for all its life, so one run's code can do nothing to another's. */
export interface ThreadSetup {
  storeUrl: string;
  spec: Spec;
  localUrl: string | undefined;
  maxInFlight: number | undefined;
  maxQueueSize: number | undefined;
}

export interface Assignment {
  attempt: string;
  task: Task;
  partition: number;
  cursor: SharedArrayBuffer;
  /** Replay no record from this index on. */
  stopAt?: number | undefined;
}

/** The thread may write until `until`, a time on the wall clock, which runs on while a process is suspended. */
export interface Permit extends LiveSettings {
  until: number;
  /** In the partitions that are committed. */
  rejected: number;
}

/** What a thread needs from Redis, which only the main thread talks to. */
export interface Calls {
  lease(bucket: string, request: LeaseRequest): Promise<Grant>;
  connect(attempt: string, limit: number): Promise<boolean>;
  disconnect(attempt: string): Promise<void>;
}
export type Call = { [Name in keyof Calls]: { name: Name; args: Parameters<Calls[Name]> } }[keyof Calls];

export interface Reading {
  /** Since the last reading. */
  activity: Counts;
  /** Requests since the last reading, by bucket of `LATENCY_BOUNDS_SECONDS`. */
  latency: { counts: number[]; sumSeconds: number };
  gauges: { queuedRows: number; queuedBytes: number; inFlight: number };
  limit: Limit | undefined;
}

export type Result = { outcome: Outcome } | { failure: Failure };

export type ToThread =
  | { type: 'start'; assignment: Assignment }
  | { type: 'abort'; attempt: string }
  | { type: 'permit'; permit: Permit }
  | { type: 'answer'; id: number; value?: unknown; error?: string };

export type FromThread =
  | { type: 'ended'; attempt: string; result: Result }
  | { type: 'reading'; reading: Reading }
  | { type: 'call'; id: number; call: Call };
