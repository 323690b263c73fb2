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
  #rate = Number.POSITIVE_INFINITY;
  #nextSendAt = 0;
  #cutAt = Number.NEGATIVE_INFINITY;

  /** `random` gives numbers in [0, 1), to keep the workers of a fleet out of step. */
  constructor(_random: () => number = Math.random) {}

  /** Write units a second; infinite while the table sets no limit. */
  get rate(): number {
    return this.#rate;
  }

  /** The most units that one batch should carry; infinite while the table sets no limit. */
  get batchUnits(): number {
    return this.#rate / 20;
  }

  /** How long until the next batch may go, whatever its size; 0 for now. */
  delayMs(now: number): number {
    return Math.max(0, this.#nextSendAt - now);
  }

  sent(units: number, now: number): void {
    this.#nextSendAt = Math.max(this.#nextSendAt, now - 20) + (units * 1000) / this.#rate;
  }

  answered(outcome: FlowOutcome, now: number): void {
    if (outcome.refusedUnits === 0) this.#rate += outcome.acceptedUnits / 10;
    else if (outcome.sentAt > this.#cutAt) {
      this.#rate = Math.max(500, Math.min(this.#rate, 20_000) * 0.9);
      this.#cutAt = now;
    }
  }
}
