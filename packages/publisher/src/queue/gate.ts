import { FlowController, type FlowOutcome } from '../flow/controller.ts';

/** So many failures in a row are an outage: at one in four by chance, they come once in 65,000 requests. */
const OUTAGE_FAILURES = 8;

/** Requests that a table gets before it has shown that it takes more. */
const FIRST_WINDOW = 8;

/** Between half and all of a delay that doubles from 25 ms to 2 s. */
export function backoffMs(failures: number): number {
  return Math.min(2000, 25 * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
}

/** Says when a table may be sent to. */
export class Gate {
  readonly flow = new FlowController();
  /** The limiter has refused, and not yet said that it is worth asking again. */
  held = false;
  #flying = 0;
  /** Doubles each round trip, so that a small table is not buried before flow control has heard from it. */
  #window = FIRST_WINDOW;
  #heard = false;
  #failures = 0;
  #probes = 0;
  #nextProbeAt = 0;

  /** Closed until an answer comes or the limiter relents, as opposed to for a known time. */
  get isShut(): boolean {
    return this.held || this.#flying >= this.#window;
  }

  delayMs(now: number): number {
    return Math.max(this.flow.delayMs(now), this.#nextProbeAt - now);
  }

  sent(units: number, now: number): void {
    this.#flying++;
    this.flow.sent(units, now);
    // In an outage one batch at a time finds out whether it is over, instead of every row for itself.
    if (this.#failures >= OUTAGE_FAILURES) this.#nextProbeAt = now + backoffMs(++this.#probes) / 2;
  }

  landed(): void {
    this.#flying--;
    this.#heard = true;
  }

  answered(outcome: FlowOutcome, now: number): void {
    if (outcome.acceptedUnits > outcome.refusedUnits) this.#window++;
    this.flow.answered(outcome, now);
  }

  /** Requests that hang must not keep the others back until their deadline. */
  tick(): void {
    if (!this.#heard && this.#flying >= this.#window) this.#window *= 2;
    this.#heard = false;
  }

  reached(): void {
    this.#failures = this.#probes = this.#nextProbeAt = 0;
  }

  missed(): void {
    this.#failures++;
  }
}
