import type { WorkerCard } from '@penstock/run';

const PATIENCE_MS = 10 * 60_000;

/** The passes whose runs are not in this worker's store. Their jobs are left to a worker that has another. */
export class Strays {
  readonly #store: string;
  readonly #workers: () => Promise<Pick<WorkerCard, 'store'>[]>;
  readonly #passes = new Map<string, { since: number; seenAt: number }>();

  constructor(store: string, workers: () => Promise<Pick<WorkerCard, 'store'>[]>) {
    this.#store = store;
    this.#workers = workers;
  }

  /** True once this worker has handed the pass's jobs back for ten minutes, and no worker has another store. */
  async hopeless(pass: string, now = Date.now()): Promise<boolean> {
    for (const [name, { seenAt }] of this.#passes) if (now - seenAt > PATIENCE_MS) this.#passes.delete(name);
    const stray = this.#passes.get(pass) ?? { since: now, seenAt: now };
    stray.seenAt = now;
    this.#passes.set(pass, stray);
    if (now - stray.since <= PATIENCE_MS) return false;
    if ((await this.#workers()).every(({ store }) => store === this.#store)) return true;
    stray.since = now;
    return false;
  }
}
