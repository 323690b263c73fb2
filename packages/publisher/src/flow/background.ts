import { probeAt, type Round, Tally } from './round.ts';

/** Refusals count as background once they have stayed level over this many halvings of the rate. */
const HALVINGS = 3;
/** On a table that has been swamped it takes more: in a crowd, one worker slowing down changes nothing either. */
const CROWDED_HALVINGS = 5;
const FEWEST_ANSWERS = 8;
const SWAMPED_SHARE = 0.3;
/**
 * A finding is dropped at multiples of this on the wall clock. A whole fleet then tests it again at once, so
 * that workers cannot go on mistaking each other's load for background.
 */
const RETEST_MS = 30_000;
/** Between retests: the first finding, and one correction. With more, workers would outbid each other. */
const MOST_FINDINGS = 2;

/** The rounds that take the rate down to half. */
interface Halving {
  fromRate: number;
  tally: Tally;
}

/**
 * Tells a full table from refusals that no slowing down would cure. A full table accepts twice the share of half
 * the rate. If the share stays put while the rate keeps halving, the refusals are background, and are discounted.
 */
export class Background {
  #lift = 1;
  #findings = 0;
  #expiresAt = 0;
  /** In the round after a finding the rate is back up, and a jump in refusals disproves it. */
  #onTrial = false;
  #descent: Halving[] = [];
  #crowded = false;

  /** What to multiply the accepted share by, to leave background refusals out. */
  lift(now: number): number {
    if (now >= this.#expiresAt) {
      this.#lift = 1;
      this.#findings = 0;
    }
    return this.#lift;
  }

  /** Notes a round that points to `rate`. Returns the rate to go on with, and whether that undoes a descent. */
  review(round: Round, rate: number, now: number): { rate: number; undone: boolean } {
    if (this.#onTrial && round.acceptedShare * this.#lift < 0.4) this.#lift = 1;
    this.#onTrial = false;

    const halving = this.#descent.at(-1);
    if (!halving || rate > (this.#descent.at(-2) ?? halving).fromRate) {
      this.#descent = [{ fromRate: rate, tally: new Tally() }];
      return { rate, undone: false };
    }
    const tally = halving.tally.add(round);
    const half = halving.fromRate / 2;
    if (rate > half) return { rate, undone: false };
    if (tally.answers < FEWEST_ANSWERS) return { rate: isPiecemeal(tally) ? half : rate, undone: false };

    const tallies = this.#descent.map((each) => each.tally);
    const all = pooled(tallies);
    if (!isPiecemeal(all) && all.acceptedShare < (tallies.length > 1 ? SWAMPED_SHARE : SWAMPED_SHARE / 3)) {
      this.#crowded = true;
      this.#descent = [];
      return { rate, undone: false };
    }
    const longEnough = tallies.length >= (this.#crowded ? CROWDED_HALVINGS : HALVINGS);
    if (!longEnough || !isLevel(tallies) || this.#findings >= MOST_FINDINGS) {
      this.#descent = [...this.#descent.slice(-CROWDED_HALVINGS), { fromRate: rate, tally: new Tally() }];
      return { rate, undone: false };
    }
    const topRate = Math.max(...this.#descent.map((each) => each.fromRate));
    this.#discount(all, topRate, now);
    return { rate: topRate, undone: true };
  }

  /** Lifts enough to end the descent, with a margin to climb on: a wide one if whole batches make the share rough. */
  #discount(descent: Tally, rate: number, now: number): void {
    const gain = descent.acceptedShare * (1 + probeAt(rate));
    const rough = descent.wholeRefusals / descent.answers > (1 - descent.acceptedShare) / 2;
    this.#lift = Math.max(this.#lift, Math.min(rough ? 1.25 : 1.05, 1 / gain) / gain);
    this.#findings++;
    this.#expiresAt = (Math.floor(now / RETEST_MS) + 1) * RETEST_MS;
    this.#onTrial = true;
    this.#descent = [];
  }
}

function pooled(tallies: Tally[]): Tally {
  return tallies.reduce((sum, tally) => sum.add(tally), new Tally());
}

/** Batches that are accepted in part give the share closely. Whole refusals give it roughly. */
function isPiecemeal(tally: Tally): boolean {
  return tally.wholeRefusals < tally.answers / 2;
}

/** Whether the end of a descent fared like its beginning. */
function isLevel(tallies: Tally[]): boolean {
  const count = Math.floor(tallies.length / 2);
  const early = pooled(tallies.slice(0, count)).acceptedShare;
  const late = pooled(tallies.slice(-count)).acceptedShare;
  return late < 1.5 * early && early < 2 * late && 1 - early < 2 * (1 - late);
}
