import type { Clock } from './clock.ts';
import type { Grant, LeaseRequest } from './schedule.ts';

/** A block lapses after this long, or idle threads could save up for a burst. */
const HOLD_MS = 400;
/** A thread asks for what it can spend in this long, so that little lapses. */
const SPEND_MS = 200;
const LEASE_TIMEOUT_MS = 5000;
const FIRST_RETRY_MS = 50;
const LAST_RETRY_MS = 1000;

/** What one thread may spend on one table under one cap. A new cap gets a new allowance. */
export class Allowance {
  readonly cap: number;
  /** Batches no larger than a block keep the rate even and the line short. */
  batchUnits: number;
  readonly #lease: (request: LeaseRequest) => Promise<Grant>;
  readonly #clock: Clock;
  #balance = 0;
  /** Refunds do not lapse: their rows were paid for, however long they wait to be sent again. */
  #refunded = 0;
  #refundable = 0;
  #block: { units: number; since: number } | undefined;
  #wanted: number;
  #retryMs = FIRST_RETRY_MS;
  #waiting: (() => void)[] = [];
  /** Set from the request for a block until its arrival. */
  #cancelRefill: (() => void) | undefined;

  constructor(cap: number, lease: (request: LeaseRequest) => Promise<Grant>, clock: Clock) {
    this.cap = cap;
    this.#lease = lease;
    this.#clock = clock;
    // Start small: there may be a thousand others.
    this.batchUnits = Math.ceil(cap / 1000);
    this.#wanted = cap / 50;
  }

  take(units: number): boolean {
    if (units > this.#available()) return false;
    const fromRefunds = Math.min(units, this.#refunded);
    this.#refunded -= fromRefunds;
    this.#balance -= units - fromRefunds;
    this.#refundable += units;
    return true;
  }

  ready(units: number): Promise<void> {
    const needed = units - this.#available();
    if (needed <= 0) return Promise.resolve();
    const woken = new Promise<void>((resolve) => this.#waiting.push(resolve));
    if (!this.#cancelRefill) {
      this.#closeBlock();
      this.#refill(needed);
    }
    return woken;
  }

  refund(units: number): void {
    // Rows that went out before this cap was set paid nothing towards it.
    const paid = Math.min(units, this.#refundable);
    this.#refundable -= paid;
    this.#refunded += paid;
    this.#wake();
  }

  /** Gives up the block on order, and sends all who wait to ask again. */
  end(): void {
    this.#cancelRefill?.();
    this.#wake();
  }

  #available(): number {
    if (this.#block && this.#clock.now() - this.#block.since > HOLD_MS) {
      // The odd units that fill no batch are kept: with blocks of one or two batches they are much of the cap.
      const kept = Math.min(this.#balance, this.#block.units / 2, this.batchUnits);
      this.#closeBlock();
      this.#balance = kept;
    }
    return this.#balance + this.#refunded;
  }

  /** Sizes the next block by how fast this one went. */
  #closeBlock(): void {
    if (!this.#block) return;
    const spent = this.#block.units - this.#balance;
    const tookMs = Math.min(this.#clock.now() - this.#block.since, HOLD_MS);
    this.#wanted = tookMs < SPEND_MS / 2 ? 2 * this.#block.units : (spent * SPEND_MS) / tookMs;
    this.#block = undefined;
  }

  #refill(needed: number): void {
    let open = true;
    const next = (delayMs: number, step: () => void): void => {
      if (!open) return;
      open = false;
      cancelTimeout();
      if (delayMs === 0) step();
      else this.#cancelRefill = this.#clock.after(delayMs, step);
    };
    const retry = (): void => {
      if (!open) return;
      next(this.#retryMs, () => this.#refill(needed));
      this.#retryMs = Math.min(2 * this.#retryMs, LAST_RETRY_MS);
    };
    const cancelTimeout = this.#clock.after(LEASE_TIMEOUT_MS, retry);
    this.#cancelRefill = () => next(0, () => {});

    const request = { cap: this.cap, wanted: Math.max(this.#wanted, needed), needed };
    new Promise<Grant>((resolve) => resolve(this.#lease(request))).then(
      (grant) => next(grant.waitMs, () => this.#receive(grant)),
      retry,
    );
  }

  #receive({ units, shareUnits }: Grant): void {
    this.#cancelRefill = undefined;
    this.#retryMs = FIRST_RETRY_MS;
    if (units > 0) {
      this.#balance += units;
      this.#block = { units: this.#balance, since: this.#clock.now() };
      this.batchUnits = shareUnits;
    }
    this.#wake();
  }

  #wake(): void {
    for (const resolve of this.#waiting.splice(0)) resolve();
  }
}
