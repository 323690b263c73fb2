import { Background } from './background.ts';
import { probeAt, Round } from './round.ts';

/** What DynamoDB named as the cause of a throttle. Unprocessed rows come with none. */
export type ThrottleReason = 'table' | 'index' | 'account' | 'hot-key';

/** DynamoDB's answer to one batch. Timeouts and server errors say nothing about capacity: leave them out. */
export interface FlowOutcome {
  /** The `now` that was given to `sent` for this batch. */
  sentAt: number;
  acceptedUnits: number;
  /** Units of the unprocessed rows, or of the whole batch if the request was throttled. */
  refusedUnits: number;
  /** The part of `refusedUnits` whose rows had been refused before. It tells a stuck key from a full table. */
  refusedAgainUnits?: number;
  reason?: ThrottleReason | undefined;
}

/** The rate is revised once a round: when the sends of this long have been answered. */
const ROUND_MS = 80;
/** A table that refuses less than this share of an unlimited sender's units is left to it. */
const TOLERATED = 0.06;
/** This many batches in a row refused whole are an outage. */
const OUTAGE_ANSWERS = 12;
/** This many batches refused whole end a round early. */
const ALARM_ANSWERS = 8;
/** A round with this much evidence moves the rate half of the way to where it points. */
const HALF_EVIDENCE = 12;
const BATCH_MS = 20;
/** A sender whose timer fired late may make up this much. */
const CATCH_UP_MS = 40;
const LONGEST_GAP_MS = 5000;
/** The limit is lifted when it has been neither reached nor needed for this long. */
const RELEASE_MS = 10_000;

/**
 * Finds the rate that one table accepts. It has no timers and does no I/O. For each batch:
 *
 * 1. While `delayMs(now)` is above 0, send nothing to this table. Ask again after that long, or after an answer.
 * 2. Fill a batch up to `batchUnits`, or up to the limiter's `batchUnits?.(table)` if that is smaller. The first
 *    row always goes in. Then ask the limiter.
 * 3. Call `sent` for every send and resend, and `answered` for every answer, clean ones too.
 *
 * It paces the table, not the row: a row that is refused again and again needs a backoff of its own.
 * `now` is in milliseconds since 1970 and never goes back: `performance.timeOrigin + performance.now()`.
 */
export class FlowController {
  readonly #random: () => number;
  #background = new Background();
  #rate = Number.POSITIVE_INFINITY;
  #nextSendAt = Number.NEGATIVE_INFINITY;
  #round = new Round(Number.NEGATIVE_INFINITY);
  #lastGoodput = 0;
  /** Answers to batches sent before the last cut describe a rate that is gone. */
  #cutAt = Number.NEGATIVE_INFINITY;
  #neededAt = 0;
  /** Refused units beyond those tolerated, while there is no limit. */
  #excessUnits = 0;
  /** The evidence gathered since the table last objected. */
  #climb = 0;
  #refusedInARow = 0;
  /** After a guess or an outage the rate may be far too low, and doubles until the table objects. */
  #searching = false;

  /** `random` gives numbers in [0, 1), to keep the workers of a fleet out of step. */
  constructor(random: () => number = Math.random) {
    this.#random = random;
  }

  /** Write units a second; infinite while the table sets no limit. */
  get rate(): number {
    return this.#rate;
  }

  /** The most units that one batch should carry; infinite while the table sets no limit. */
  get batchUnits(): number {
    return (this.#rate * BATCH_MS) / 1000;
  }

  /** How long until the next batch may go, whatever its size; 0 for now. */
  delayMs(now: number): number {
    return Math.max(0, this.#nextSendAt - now);
  }

  sent(units: number, now: number): void {
    this.#round.sentUnits += units;
    if (this.#rate === Number.POSITIVE_INFINITY) return;
    const gapMs = Math.min((units * 1000) / this.#rate, LONGEST_GAP_MS) * (0.8 + 0.4 * this.#random());
    this.#nextSendAt = Math.max(this.#nextSendAt, now - CATCH_UP_MS) + gapMs;
  }

  answered(outcome: FlowOutcome, now: number): void {
    const { sentAt, acceptedUnits, refusedUnits, refusedAgainUnits = 0 } = outcome;
    const units = acceptedUnits + refusedUnits;
    if (units === 0 || sentAt < this.#cutAt) return;
    // These rows are known to be stuck, and wait by themselves. Slowing the rest would not help them.
    if (outcome.reason === 'hot-key' && refusedAgainUnits === units) return;
    if (this.#rate === Number.POSITIVE_INFINITY) {
      this.#watch(outcome, now);
      return;
    }

    const round = this.#round;
    round.answers++;
    round.units += units;
    round.acceptedUnits += acceptedUnits;
    round.newlyRefusedUnits += refusedUnits - refusedAgainUnits;
    if (acceptedUnits === 0) round.wholeRefusals++;
    this.#refusedInARow = acceptedUnits === 0 ? this.#refusedInARow + 1 : 0;
    // A batch says more than one row, but less than its rows one by one: they often share a fate.
    const oneRow = units > 1.5 * this.batchUnits;
    round.evidence += oneRow ? 1 : Math.sqrt(Math.min(units, 25));

    const alarmed = round.wholeRefusals >= Math.max(ALARM_ANSWERS, 0.75 * round.answers);
    if (sentAt >= round.since + (alarmed ? 0 : ROUND_MS)) this.#revise(now);
  }

  /** Measures what the table accepts while there is no limit, so that the first one is a fair guess. */
  #watch({ sentAt, acceptedUnits, refusedUnits }: FlowOutcome, now: number): void {
    const tripMs = Math.max(now - sentAt, 1);
    const elapsedMs = now - this.#round.since;
    if (sentAt >= this.#round.since && elapsedMs >= ROUND_MS) {
      this.#lastGoodput = (this.#round.acceptedUnits * 1000) / elapsedMs;
      this.#round = new Round(now);
    }
    this.#round.acceptedUnits += acceptedUnits;
    const units = acceptedUnits + refusedUnits;
    this.#excessUnits = Math.max(0, this.#excessUnits + refusedUnits - TOLERATED * units);
    if (this.#excessUnits < 0.9 * units) return;

    const goodput = (this.#round.acceptedUnits * 1000) / Math.max(now - this.#round.since, tripMs, ROUND_MS);
    this.#rate = Math.max(this.#lastGoodput, goodput, (units * 1000) / tripMs);
    this.#searching = true;
    this.#excessUnits = 0;
    this.#cutAt = this.#neededAt = this.#nextSendAt = now;
    this.#round = new Round(now);
  }

  /** Aims a little above what the table accepted. At capacity that little is refused, and the rate stands still. */
  #revise(now: number): void {
    const round = this.#round;
    this.#round = new Round(now);
    const sendRate = (round.sentUnits * 1000) / Math.max(now - round.since, 1);
    const slack = sendRate < this.#rate / 2;
    const clean = round.acceptedUnits === round.units;

    if (!slack || !clean) this.#neededAt = now;
    else if (now - this.#neededAt > RELEASE_MS) this.#release();
    // A rate that is not being used has not been tested, and is not to blame for rows that are stuck.
    if (slack && round.newlyRefusedUnits === 0 && (clean || round.wholeRefusals === round.answers)) return;

    const probe = probeAt(this.#rate);
    const lift = this.#background.lift(now);
    const share = round.acceptedShare * lift;
    const weight = round.evidence / (round.evidence + HALF_EVIDENCE);
    let factor = 1 + weight * (share * (1 + probe) - 1);

    if (share >= (lift > 1 ? 0.9 : 1 - probe / 2)) {
      this.#climb += Math.min(round.evidence, HALF_EVIDENCE);
      if (this.#searching) factor = Math.min(2, 1.4 ** round.answers);
      else factor += weight * Math.min(0.5, Math.max(0, (this.#climb * probe - 2.5) / 10));
    } else {
      this.#climb = 0;
      this.#searching = this.#refusedInARow >= OUTAGE_ANSWERS;
    }
    if (slack) factor = Math.min(factor, 1);
    if (factor < 1) this.#cutAt = now;

    const floor = ((round.units / round.answers) * 1000) / LONGEST_GAP_MS;
    const rate = Math.max(this.#rate * factor, Math.min(floor, this.#rate));
    const review = this.#background.review(round, rate, now);
    this.#rate = review.rate;
    this.#searching ||= review.undone;
  }

  #release(): void {
    this.#rate = Number.POSITIVE_INFINITY;
    this.#background = new Background();
    this.#lastGoodput = 0;
  }
}
