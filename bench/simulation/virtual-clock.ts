import type { Clock } from '@penstock/rate';

interface Timer {
  at: number;
  order: number;
  callback: (() => void) | undefined;
}

/** The promise chains between a lease's answer and the next send are shorter than this. */
const MICROTASK_TURNS = 6;

/** Time that jumps from one timer to the next. Timers due at the same moment fire in the order they were set. */
export class VirtualClock implements Clock {
  #now = 0;
  #timersSet = 0;
  /** A binary heap, soonest first. */
  readonly #timers: Timer[] = [];

  now(): number {
    return this.#now;
  }

  after(delayMs: number, callback: () => void): () => void {
    const timer: Timer = { at: this.#now + delayMs, order: this.#timersSet++, callback };
    let index = this.#timers.length;
    while (index > 0) {
      const parent = this.#timers[(index - 1) >> 1];
      if (!parent || isBefore(parent, timer)) break;
      this.#timers[index] = parent;
      index = (index - 1) >> 1;
    }
    this.#timers[index] = timer;
    return () => {
      timer.callback = undefined;
    };
  }

  /** Fires the timers of the next `spanMs`, letting promises settle after each. */
  async advance(spanMs: number): Promise<void> {
    const end = this.#now + spanMs;
    for (;;) {
      for (let turn = 0; turn < MICROTASK_TURNS; turn++) await undefined;
      const timer = this.#timers[0];
      if (!timer || timer.at > end) break;
      this.#removeFirst();
      this.#now = timer.at;
      timer.callback?.();
    }
    this.#now = end;
  }

  #removeFirst(): void {
    const last = this.#timers.pop();
    if (!last || this.#timers.length === 0) return;
    let index = 0;
    for (;;) {
      const left = this.#timers[2 * index + 1];
      const right = this.#timers[2 * index + 2];
      const child = left && right && isBefore(right, left) ? right : left;
      if (!child || isBefore(last, child)) break;
      this.#timers[index] = child;
      index = 2 * index + (child === left ? 1 : 2);
    }
    this.#timers[index] = last;
  }
}

function isBefore(a: Timer, b: Timer): boolean {
  return a.at < b.at || (a.at === b.at && a.order < b.order);
}
