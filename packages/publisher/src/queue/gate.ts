import { FlowController } from '../flow/controller.ts';

/** So many failures in a row are an outage: at one in four by chance, they come once in 65,000 requests. */
const OUTAGE_FAILURES = 8;

/** Between half and all of a delay that doubles from 25 ms to 2 s. */
export function backoffMs(failures: number): number {
  return Math.min(2000, 25 * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
}

/** Says when a table may be sent to. */
export class Gate {
  readonly flow = new FlowController();
  /** The limiter has refused, and not yet said that it is worth asking again. */
  held = false;
  #failures = 0;
  #probes = 0;
  #nextProbeAt = 0;

  delayMs(now: number): number {
    return Math.max(this.flow.delayMs(now), this.#nextProbeAt - now);
  }

  sent(units: number, now: number): void {
    this.flow.sent(units, now);
    // In an outage one batch at a time finds out whether it is over, instead of every row for itself.
    if (this.#failures >= OUTAGE_FAILURES) this.#nextProbeAt = now + backoffMs(++this.#probes) / 2;
  }

  reached(): void {
    this.#failures = this.#probes = this.#nextProbeAt = 0;
  }

  missed(): void {
    this.#failures++;
  }
}
