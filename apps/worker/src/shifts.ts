import { isCurrent, Run, type RunState } from '@penstock/run';
import type { Attempt } from './attempt.ts';
import type { Host } from './host.ts';
import { Shift } from './shift.ts';

/** Threads take a while to start, so they stay a little for the run's next job. */
const LINGER_MS = 5_000;

/** The runs that a worker is on. */
export class Shifts {
  readonly #host: Host;
  readonly #shifts = new Set<Shift>();
  readonly #timer = setInterval(() => this.#retire(LINGER_MS), 1_000);

  constructor(host: Host) {
    this.#host = host;
  }

  get attempts(): Attempt[] {
    return [...this.#shifts].flatMap((shift) => [...shift.attempts]);
  }

  /** Undefined if the store has no such run. The caller must `leave` the shift. */
  async join(runId: string, pass: string): Promise<{ shift: Shift; state: RunState } | undefined> {
    const known = [...this.#shifts].findLast(({ run }) => run.id === runId);
    const state = await known?.run.state();
    if (known && state && isCurrent(state, { pass }) && this.#shifts.has(known)) return this.#enter(known, state);

    // The id may now be another run's, if the store was emptied.
    const run = await Run.find(this.#host.store, runId);
    if (!run) return undefined;
    const fresh = await run.state();
    let shift = [...this.#shifts].find(
      (each) => each.run.id === runId && each.run.spec.createdAt === run.spec.createdAt,
    );
    if (!shift) {
      if (isCurrent(fresh, { pass })) this.#retire(0);
      shift = new Shift(this.#host, run);
      this.#shifts.add(shift);
    }
    return this.#enter(shift, fresh);
  }

  leave(shift: Shift): void {
    shift.jobs--;
    shift.idleSince = Date.now();
  }

  async end(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all([...this.#shifts].map((shift) => shift.end()));
  }

  #enter(shift: Shift, state: RunState): { shift: Shift; state: RunState } {
    shift.jobs++;
    return { shift, state };
  }

  #retire(idleMs: number): void {
    for (const shift of this.#shifts) {
      if (shift.jobs > 0 || Date.now() - shift.idleSince < idleMs) continue;
      this.#shifts.delete(shift);
      shift.end().catch(() => {});
    }
  }
}
