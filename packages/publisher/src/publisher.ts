import { type PublisherOptions, type Settings, settingsOf } from './options.ts';
import type { Account } from './queue/account.ts';
import { Queue } from './queue/queue.ts';
import { stopStalledWriters } from './queue/stalls.ts';
import { clock, Sender } from './sending/sender.ts';
import { openTable } from './sending/tables.ts';
import type { PublisherStats } from './stats.ts';
import { QueueWriter, type Shared, type Writer } from './writer.ts';

/** Writes rows to DynamoDB for any number of writers, through one bounded queue. */
export class Publisher {
  readonly #settings: Settings;
  readonly #shared: Shared;
  /** Writers that may have rows pending. */
  readonly #busy = new Set<Account>();
  /** Runs while rows are pending, which also keeps the process alive for them. */
  #watchdog: NodeJS.Timeout | undefined;
  #closing: Promise<void> | undefined;
  #onIdle: (() => void) | undefined;

  constructor(options: PublisherOptions) {
    const settings = settingsOf(options);
    const queue = new Queue(settings);
    const sender = new Sender(settings, queue, () => this.#idle());
    this.#settings = settings;
    this.#shared = {
      queue,
      sender,
      closed: false,
      watch: (account) => this.#watch(account),
      open: (lane) => {
        if (!lane.describing) void openTable(lane, queue, sender, settings);
        lane.describing = true;
      },
    };
  }

  writer(): Writer {
    return new QueueWriter(this.#shared);
  }

  stats(): PublisherStats {
    const { queue, sender } = this.#shared;
    const { requests, resentRows, throttles, latency } = sender.meter;
    const sum = (name: 'rows' | 'bytes' | 'units') => queue.lanes.reduce((total, { meter }) => total + meter[name], 0);
    const now = clock();
    return {
      rows: sum('rows'),
      bytes: sum('bytes'),
      units: sum('units'),
      requests,
      resentRows,
      throttles: { ...throttles },
      queuedRows: queue.rows,
      queuedBytes: queue.bytes,
      inFlight: sender.inFlight,
      latency: { counts: [...latency.counts], sumSeconds: latency.sumSeconds },
      tables: Object.fromEntries(
        queue.lanes.map(({ name, meter, gate, isEmpty }) => [name, meter.snapshot(gate.held && !isEmpty, now)]),
      ),
    };
  }

  /**
   * Takes no more rows, waits for those it has, and closes its connections. Throws if a writer lost rows and no
   * `put` or `flush` has said so.
   */
  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    const { queue, sender } = this.#shared;
    this.#shared.closed = true;
    await new Promise<void>((resolve) => {
      this.#onIdle = resolve;
      sender.soon(true);
    });
    await sender.transport?.close();
    queue.pool.clear();
    for (const account of queue.failed) if (!account.reported) account.throwIfFailed();
  }

  #watch(account: Account): void {
    this.#busy.add(account);
    if (this.#watchdog) return;
    const { queue, sender } = this.#shared;
    const { stallTimeoutMs, requestTimeoutMs } = this.#settings;
    // Time is counted in ticks, so a thread that was blocked does not take its own absence for DynamoDB's.
    const tickMs = Math.max(1, Math.min(250, stallTimeoutMs / 8, requestTimeoutMs / 8));
    this.#watchdog = setInterval(() => {
      sender.tick(tickMs);
      stopStalledWriters(queue, this.#busy, tickMs, stallTimeoutMs);
      if (this.#shared.closed) sender.cancelAbandoned();
      sender.soon(false);
    }, tickMs);
  }

  #idle(): void {
    clearInterval(this.#watchdog);
    this.#watchdog = undefined;
    this.#busy.clear();
    this.#onIdle?.();
  }
}
