import { type Limiter, Publisher } from '@penstock/publisher';
import { LeasedLimiter } from '@penstock/rate';
import { openDynamo, Run } from '@penstock/run/stored';
import { openStore, type Store } from '@penstock/store';
import { Fence } from '../fence.ts';
import type { Calls, Permit, ThreadSetup } from '../protocol.ts';
import { Meter } from './meter.ts';
import { Origin } from './origin.ts';
import { Tables } from './tables/tables.ts';

/** What the attempts in a thread share. */
export class Workshop {
  readonly calls: Calls;
  readonly meter = new Meter();
  readonly fence = new Fence();
  readonly run: Run;
  readonly origin: Origin;
  readonly publisher: Publisher;
  readonly tables: Tables;
  /** The run's allowance of rejected records, and how much of it committed partitions have used. */
  rejects = { maxErrors: 0, rejected: 0 };
  readonly #store: Store;
  readonly #limiters: LeasedLimiter[];
  readonly #others = new Map<string, Origin>();

  constructor({ storeUrl, spec, localUrl, maxInFlight, maxQueueSize }: ThreadSetup, calls: Calls) {
    const open = (url: string): Store => openStore(url, { onRetry: () => this.meter.add('storeRetries', 1) });
    const limiter = (kind: string): LeasedLimiter =>
      new LeasedLimiter({ lease: (table, request) => calls.lease(`${kind}:${table}`, request) });
    const [writes, reads] = [limiter('write'), limiter('read')];
    this.calls = calls;
    this.#limiters = [writes, reads];
    this.#store = open(storeUrl);
    this.run = new Run(this.#store, spec, open);
    this.origin = new Origin(this.run);
    // Retries are ours, as the SDK's would hide throttles and pass the fence.
    const client = openDynamo({ region: spec.region, localUrl }, 1);
    const fenced = this.#fenced(writes);
    this.publisher = new Publisher({ client, maxInFlight, maxQueueSize, limiter: fenced });
    this.tables = new Tables(client, spec, { writes: fenced, reads }, this.meter);
  }

  permit({ until, caps, maxErrors, rejected }: Permit): void {
    this.fence.until = until;
    this.rejects = { maxErrors, rejected };
    for (const limiter of this.#limiters) limiter.setCaps(caps);
  }

  /** The records of the run that this one is being compared with. */
  async other(runId: string): Promise<Origin> {
    const origin = this.#others.get(runId) ?? new Origin(await Run.open(this.#store, runId));
    this.#others.set(runId, origin);
    return origin;
  }

  #fenced(limiter: LeasedLimiter): Limiter {
    const { fence } = this;
    return {
      take: (table, units) => fence.open && limiter.take(table, units),
      ready: (table, units) => (fence.open ? limiter.ready(table, units) : fence.pass()),
      refund: (table, units) => limiter.refund(table, units),
      batchUnits: (table) => limiter.batchUnits(table),
    };
  }
}
