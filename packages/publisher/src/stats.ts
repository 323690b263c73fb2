import type { ThrottleDetail } from './transport/failure.ts';

/** Upper bounds of the latency buckets. One more bucket after them takes the rest. */
export const LATENCY_BOUNDS_SECONDS: readonly number[] = [
  0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10,
];

export type LimitedBy = 'cap' | 'table' | 'index' | 'hot-key' | 'account';
export type ThrottleKind = 'table' | 'index' | 'hot-key' | 'account' | 'unprocessed';

export interface TableStats {
  rows: number;
  units: number;
  /** What held the table back in the last two seconds. */
  limitedBy?: LimitedBy;
  /** The ARN of the table or index that DynamoDB named. */
  resource?: string;
}

/** Totals since the publisher was made. `rows`, `bytes` and `units` count acknowledgements. */
export interface PublisherStats {
  rows: number;
  bytes: number;
  units: number;
  requests: number;
  resentRows: number;
  /** Requests that were throttled, by reason, or that came back with unprocessed rows. */
  throttles: Record<ThrottleKind, number>;
  queuedRows: number;
  queuedBytes: number;
  inFlight: number;
  /** Requests in each bucket of `LATENCY_BOUNDS_SECONDS`; not cumulative. */
  latency: { counts: number[]; sumSeconds: number };
  tables: Record<string, TableStats>;
}

export class RequestMeter {
  requests = 0;
  resentRows = 0;
  readonly throttles = { table: 0, index: 0, 'hot-key': 0, account: 0, unprocessed: 0 };
  readonly latency = { counts: new Array<number>(LATENCY_BOUNDS_SECONDS.length + 1).fill(0), sumSeconds: 0 };

  took(seconds: number): void {
    const { counts } = this.latency;
    let bucket = 0;
    while (seconds > (LATENCY_BOUNDS_SECONDS[bucket] ?? Number.POSITIVE_INFINITY)) bucket++;
    counts[bucket] = (counts[bucket] ?? 0) + 1;
    this.latency.sumSeconds += seconds;
  }
}

const RECENT_MS = 2000;
/** Unprocessed rows come with no reason, so a reason given this recently is taken to be theirs too. */
const SAME_CAUSE_MS = 30_000;

export class TableMeter {
  rows = 0;
  bytes = 0;
  units = 0;
  cappedAt = Number.NEGATIVE_INFINITY;
  /** When DynamoDB last refused rows, or flow control made them wait. */
  slowedAt = Number.NEGATIVE_INFINITY;
  #named: ThrottleDetail | undefined;
  #namedAt = Number.NEGATIVE_INFINITY;

  throttled(detail: ThrottleDetail | undefined, now: number): void {
    this.slowedAt = now;
    if (!detail) return;
    this.#named = detail;
    this.#namedAt = now;
  }

  snapshot(held: boolean, now: number): TableStats {
    const totals = { rows: this.rows, units: this.units };
    if (held || now - this.cappedAt < RECENT_MS) return { ...totals, limitedBy: 'cap' };
    if (now - this.slowedAt >= RECENT_MS) return totals;
    const named = now - this.#namedAt < SAME_CAUSE_MS ? this.#named : undefined;
    return { ...totals, limitedBy: named?.reason ?? 'table', ...(named?.resource ? { resource: named.resource } : {}) };
  }
}
