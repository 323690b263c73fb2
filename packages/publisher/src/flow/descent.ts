import { Tally } from './round.ts';

/** Refusals count as background once they have stayed level over this many halvings of the rate. */
const HALVINGS = 3;
/** On a table that has been swamped it takes more: in a crowd, one worker slowing down changes nothing either. */
const CROWDED_HALVINGS = 5;
/** A worker that is held to fewer batches a second has a thin share of a full table, which wanders by luck. */
const DENSE_BATCH_RATE = 45;
const SWAMPED_SHARE = 0.3;
const FEWEST_ANSWERS = 8;

/** The rounds that take the rate down to half. */
interface Halving {
  fromRate: number;
  tally: Tally;
  /** Whether the worker was sending often, or all that it had. */
  telling?: boolean;
}

/**
 * Looks for background refusals: those that no slowing down would cure. A full table accepts twice the share of
 * half the rate, so they show as a share that stays put while the rate keeps halving.
 */
export class Descent {
  #halvings: Halving[] = [];
  #crowded = false;

  /** What passed for background was a full table, or has ended. */
  disproved(): void {
    this.#crowded = true;
  }

  /** Notes a round that points to `rate`, and gives the rate to go on with. With `background`, that is back up. */
  follow(round: Tally, slack: boolean, rate: number): { rate: number; background?: Tally } {
    const halving = this.#halvings.at(-1);
    if (!halving || rate > (this.#halvings.at(-2) ?? halving).fromRate) {
      this.#halvings = [{ fromRate: rate, tally: new Tally() }];
      return { rate };
    }
    const tally = halving.tally.add(round);
    const half = halving.fromRate / 2;
    if (rate > half) return { rate };
    if (tally.answers < FEWEST_ANSWERS) return { rate: isPiecemeal(tally) ? half : rate };

    halving.telling = slack || halving.fromRate >= (DENSE_BATCH_RATE * tally.units) / tally.answers;
    const tallies = this.#halvings.map((each) => each.tally);
    const all = pooled(tallies);
    if (!isPiecemeal(all) && all.acceptedShare < (tallies.length > 1 ? SWAMPED_SHARE : SWAMPED_SHARE / 3)) {
      this.#crowded = true;
      this.#halvings = [];
      return { rate };
    }
    if (!this.#isConvincing(all) || !isLevel(tallies)) {
      this.#halvings = [...this.#halvings.slice(-CROWDED_HALVINGS), { fromRate: rate, tally: new Tally() }];
      return { rate };
    }
    const topRate = Math.max(...this.#halvings.splice(0).map((each) => each.fromRate));
    return { rate: topRate, background: all };
  }

  #isConvincing(all: Tally): boolean {
    const needed = this.#crowded ? CROWDED_HALVINGS : HALVINGS;
    if (this.#halvings.length < needed) return false;
    if (this.#halvings.at(-1)?.telling) return true;
    return !this.#crowded && all.acceptedShare > 2 * SWAMPED_SHARE && this.#halvings.some((each) => each.telling);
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
