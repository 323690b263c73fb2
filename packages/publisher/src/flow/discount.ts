import { type Counts, probeAt, Tally } from './round.ts';

/** Every worker with a discount halves its rate at the same moments of the wall clock. */
const DIP_EVERY_MS = 2000;
const DIP_MS = 300;
/** The start of a dip is not measured: other workers' clocks may be behind. */
const SKEW_MS = 60;
const FEWEST_ANSWERS = 3;

export function isDip(now: number): boolean {
  return now % DIP_EVERY_MS < DIP_MS;
}

/**
 * Leaves background refusals out of the accepted share. One worker cannot tell them from the load of a crowd, but
 * the crowd can: if all who doubt the table slow down at once and the refusals end, the table was full after all.
 */
export class Discount {
  #share: number;
  readonly #leastShare: number;
  readonly #rough: boolean;
  #period: number;
  #dip = new Tally();

  constructor(descent: Tally, now: number) {
    this.#share = descent.acceptedShare;
    this.#leastShare = descent.acceptedShare;
    this.#rough = isRough(descent);
    this.#period = periodAt(now);
  }

  /** What to multiply the accepted share by: enough to stop a descent, and a margin to climb on. At least 1. */
  liftAt(rate: number): number {
    const gain = Math.min(1, this.#share * (1 + probeAt(rate)));
    return Math.min(this.#rough ? 1.25 : 1.05, 1 / gain) / gain;
  }

  /** Takes the answer to a batch that was sent in a dip. */
  measure(sentAt: number, answer: Counts): void {
    if (sentAt % DIP_EVERY_MS >= SKEW_MS) this.#dip.add(answer);
  }

  /** Moves towards what the last dip showed, but never beyond the first finding: workers would outbid each other. */
  revise(slack: boolean, now: number): void {
    if (periodAt(now) === this.#period) return;
    const dip = this.#dip;
    this.#period = periodAt(now);
    this.#dip = new Tally();
    // A worker that wants more, yet sends too seldom to take part in the test, loses the benefit of the doubt.
    const thin = dip.answers < FEWEST_ANSWERS;
    if (thin && slack) return;
    const shown = thin ? 1 : dip.acceptedShare;
    this.#share = Math.max(this.#leastShare, this.#share + (this.#rough ? 0.25 : 0.5) * (shown - this.#share));
  }
}

/** Whether most refusals were of whole batches, which makes the share scatter widely. */
function isRough(tally: Tally): boolean {
  return tally.wholeRefusals / tally.answers > (1 - tally.acceptedShare) / 2;
}

/** Counts up halfway between two dips, when the answers to the last one are in. */
function periodAt(now: number): number {
  return Math.round(now / DIP_EVERY_MS);
}
