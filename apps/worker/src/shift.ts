import { SourceLines } from '@penstock/pojo/source-lines';
import { leaseUnits } from '@penstock/rate';
import { type Run, useEmbeddedDynamo } from '@penstock/run';
import type { Attempt } from './attempt.ts';
import { Fence } from './fence.ts';
import { Heartbeat } from './heartbeat.ts';
import type { Host } from './host.ts';
import type { Call, Permit } from './protocol.ts';
import { RunThread, type ThreadResult } from './run-thread.ts';

/** A worker's time on one run: its attempts, the threads that hold the run's code, and their heartbeat. */
export class Shift {
  readonly run: Run;
  readonly attempts = new Set<Attempt>();
  readonly heartbeat: Heartbeat;
  /** For the steps that the main thread runs itself. */
  readonly fence = new Fence();
  /** Jobs in hand, some of which are not attempts yet. */
  jobs = 0;
  idleSince = Date.now();
  readonly #host: Host;
  readonly #threads = new Set<RunThread>();
  #permit: Permit | undefined;
  #embedded: ReturnType<typeof useEmbeddedDynamo> | undefined;

  constructor(host: Host, run: Run) {
    this.run = run;
    this.#host = host;
    this.heartbeat = new Heartbeat(host, run, {
      attempts: this.attempts,
      limit: () => [...this.#threads].find((thread) => thread.load > 0)?.limit,
      permit: (permit) => {
        this.#permit = permit;
        this.fence.until = permit.until;
        for (const thread of this.#threads) thread.permit(permit);
      },
    });
  }

  async inThread(attempt: Attempt, stopAt?: number): Promise<ThreadResult> {
    if (this.run.spec.local) {
      this.#embedded ??= useEmbeddedDynamo(this.#host.store).catch((error: unknown) => {
        this.#embedded = undefined;
        throw error;
      });
    }
    const localUrl = (await this.#embedded)?.url;
    const [calmest] = [...this.#threads].sort((a, b) => a.load - b.load);
    const room = this.#threads.size < this.#host.settings.threads;
    const thread = calmest && (calmest.load === 0 || !room) ? calmest : this.#newThread(attempt, localUrl);
    return thread.run(attempt, stopAt);
  }

  async end(): Promise<void> {
    this.heartbeat.stop();
    await Promise.all([...this.#threads].map((thread) => thread.end()));
    await (await this.#embedded?.catch(() => undefined))?.release();
  }

  #newThread({ task }: Attempt, localUrl: string | undefined): RunThread {
    const { settings, store, tally } = this.#host;
    const { maxInFlight, maxQueueSize } = settings;
    // A dataset that leaked must be able to replay as far as it came.
    const threadMemoryMb = settings.threadMemoryMb * (task.request.kind === 'rollback' ? 2 : 1);
    const setup = { storeUrl: store.url, spec: this.run.spec, localUrl, maxInFlight, maxQueueSize };
    const thread = new RunThread(
      setup,
      { ...settings, threadMemoryMb },
      {
        answer: (call) => this.#answer(call),
        locate: async (stack) => new SourceLines((await this.run.bundle()) ?? '').userStack(stack),
        onReading: (from, reading) => {
          tally.add(from, reading);
          this.heartbeat.spent(reading.activity);
        },
        onEnd: (ended) => {
          this.#threads.delete(ended);
          tally.forget(ended);
        },
      },
    );
    this.#threads.add(thread);
    if (this.#permit) thread.permit(this.#permit);
    return thread;
  }

  #answer(call: Call): Promise<unknown> {
    const { ledger, leaseMs } = this.heartbeat;
    switch (call.name) {
      case 'lease':
        return leaseUnits(this.#host.fleet.redis, ledger.key(`rate:${call.args[0]}`), call.args[1]);
      case 'connect':
        return ledger.connect(...call.args, leaseMs);
      case 'disconnect':
        return ledger.disconnect(...call.args);
    }
  }
}
