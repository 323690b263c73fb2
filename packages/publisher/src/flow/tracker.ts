import { Background } from './background.ts';
import { type FlowOutcome, probeAt, ROUND_MS, Round } from './round.ts';

/** However much is refused, a batch goes this often, to see whether the table is back. */
export const LONGEST_GAP_MS = 5000;
/** A batch carries this much of the rate, so that it fits a table with little burst. */
const BATCH_MS = 20;
/** This many batches refused whole end a round early. */
const ALARM_ANSWERS = 8;
/** This many in a row are an outage. */
const OUTAGE_ANSWERS = 12;
/** A round with this much evidence moves the rate half of the way to where it points. */
const HALF_EVIDENCE = 12;
/** The climb speeds up once a full table would have objected this many times. */
const MISSED_OBJECTIONS = 2.5;
/** A rate that has been neither used nor objected to for this long is given up. */
const NEEDLESS_MS = 10_000;

/**
 * Follows a table's capacity. Each round it aims a little above what the table accepted. At capacity that little
 * is refused, so the rate stands still.
 */
export class Tracker {
  rate: number;
  readonly #background = new Background();
  #round: Round;
  /** Answers to batches sent before the last cut describe a rate that is gone. */
  #cutAt: number;
  #neededAt: number;
  /** The evidence gathered since the table last objected. */
  #climb = 0;
  #refusedInARow = 0;
  /** After a guess or an outage the rate may be far too low, and doubles until the table objects. */
  #searching = true;

  constructor(rate: number, now: number) {
    this.rate = rate;
    this.#round = new Round(now);
    this.#cutAt = now;
    this.#neededAt = now;
  }

  get batchUnits(): number {
    return (this.rate * BATCH_MS) / 1000;
  }

  get isNeedless(): boolean {
    return this.#round.since - this.#neededAt > NEEDLESS_MS;
  }

  sent(units: number): void {
    this.#round.sentUnits += units;
  }

  answered({ sentAt, acceptedUnits, refusedUnits, refusedAgainUnits = 0 }: FlowOutcome, now: number): void {
    if (sentAt < this.#cutAt) return;
    const round = this.#round;
    const units = acceptedUnits + refusedUnits;
    round.add({ answers: 1, wholeRefusals: acceptedUnits === 0 ? 1 : 0, units, acceptedUnits });
    round.newlyRefusedUnits += refusedUnits - refusedAgainUnits;
    // A batch says more than one row, but less than its rows one by one: they often share a fate.
    const isOneRow = units > 1.5 * this.batchUnits;
    round.evidence += isOneRow ? 1 : Math.sqrt(Math.min(units, 25));
    this.#refusedInARow = acceptedUnits === 0 ? this.#refusedInARow + 1 : 0;

    const alarmed = round.wholeRefusals >= Math.max(ALARM_ANSWERS, 0.75 * round.answers);
    if (sentAt < round.since + (alarmed ? 0 : ROUND_MS)) return;
    this.#round = new Round(now);
    this.#revise(round, now);
  }

  #revise(round: Round, now: number): void {
    const slack = round.sentUnits * 1000 < (this.rate / 2) * (now - round.since);
    const clean = round.acceptedUnits === round.units;
    if (!slack || !clean) this.#neededAt = now;
    // A rate that is not being used has not been tested, and is not to blame for rows that are stuck.
    const stuck = round.acceptedUnits === 0 && round.newlyRefusedUnits === 0;
    if (slack && (clean || stuck)) return;

    const factor = Math.min(this.#factorAfter(round, now), slack ? 1 : Number.POSITIVE_INFINITY);
    if (factor < 1) this.#cutAt = now;
    const floor = Math.min(this.rate, ((round.units / round.answers) * 1000) / LONGEST_GAP_MS);
    const { rate, undone } = this.#background.review(round, Math.max(this.rate * factor, floor), now);
    this.rate = rate;
    this.#searching ||= undone;
  }

  #factorAfter(round: Round, now: number): number {
    const probe = probeAt(this.rate);
    const lift = this.#background.lift(now);
    const share = round.acceptedShare * lift;
    const weight = round.evidence / (round.evidence + HALF_EVIDENCE);
    const factor = 1 + weight * (share * (1 + probe) - 1);

    // Background refusals scatter the share, so it takes more to count as an objection.
    if (share < (lift > 1 ? 0.9 : 1 - probe / 2)) {
      this.#climb = 0;
      this.#searching = this.#refusedInARow >= OUTAGE_ANSWERS;
      return factor;
    }
    this.#climb += Math.min(round.evidence, HALF_EVIDENCE);
    if (this.#searching) return Math.min(2, 1.4 ** round.answers);
    const haste = (this.#climb * probe - MISSED_OBJECTIONS) / 10;
    return factor + weight * Math.min(0.5, Math.max(0, haste));
  }
}
