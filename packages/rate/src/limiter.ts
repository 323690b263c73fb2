import { Allowance } from './allowance.ts';
import { type Clock, systemClock } from './clock.ts';
import type { Grant, LeaseRequest } from './schedule.ts';

/** The fleet's write units a second, for each table. `default` holds for the tables that are not named. */
export type Caps = { default?: number | undefined; tables: Record<string, number> };

export interface LeasedLimiterOptions {
  /** Reaches `leaseUnits`, with the request unchanged. A failure is retried, and nothing is granted meanwhile. */
  lease(table: string, request: LeaseRequest): Promise<Grant>;
  clock?: Clock;
}

/** The publisher's `Limiter` for one thread: it holds the thread to its part of the fleet's cap. It starts uncapped. */
export class LeasedLimiter {
  readonly #options: LeasedLimiterOptions;
  readonly #allowances = new Map<string, Allowance>();
  #caps: Caps = { tables: {} };
  #closed = false;

  constructor(options: LeasedLimiterOptions) {
    this.#options = options;
  }

  /** Takes effect at once, for waits under way too. A table whose cap stays the same is not disturbed. */
  setCaps(caps: Caps): void {
    this.#caps = caps;
    for (const [table, allowance] of this.#allowances) {
      if (allowance.cap === this.#capOf(table)) continue;
      this.#allowances.delete(table);
      allowance.end();
    }
  }

  take(table: string, units: number): boolean {
    return !this.#closed && (this.#allowanceOf(table)?.take(units) ?? true);
  }

  /** Rejects once the limiter is closed, as there is nothing left to wait for. */
  async ready(table: string, units: number): Promise<void> {
    if (this.#closed) throw new Error('The limiter is closed.');
    await this.#allowanceOf(table)?.ready(units);
  }

  refund(table: string, units: number): void {
    this.#allowances.get(table)?.refund(units);
  }

  /** The most units that one batch should carry. A larger one still goes through, but makes the rate uneven. */
  batchUnits(table: string): number {
    return this.#allowanceOf(table)?.batchUnits ?? Number.POSITIVE_INFINITY;
  }

  /** Ends every wait and timer. Nothing more is granted. */
  close(): void {
    this.#closed = true;
    this.setCaps({ tables: {} });
  }

  #capOf(table: string): number | undefined {
    return Object.hasOwn(this.#caps.tables, table) ? this.#caps.tables[table] : this.#caps.default;
  }

  #allowanceOf(table: string): Allowance | undefined {
    const known = this.#allowances.get(table);
    if (known) return known;
    const cap = this.#capOf(table);
    if (cap === undefined) return undefined;

    const { clock = systemClock } = this.#options;
    const allowance = new Allowance(cap, (request) => this.#options.lease(table, request), clock);
    this.#allowances.set(table, allowance);
    return allowance;
  }
}
