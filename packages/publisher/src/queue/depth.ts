const LEAST_REQUESTS = 24;
/** A rate is measured over this long, and over this many round trips. */
const EPOCH = { ms: 100, trips: 5 };
/** However the trials go, this many times the requests that the quickest round trip would keep in flight. */
const HEADROOM = 3;
const REST_MS = 1_000;
/** What doubling must gain, and halving may lose. Where latency is the limit, the rate doubles or halves. */
const KEEP = { doubled: 1.2, halved: 0.93 };

/**
 * How many requests' worth of rows it takes to keep an endpoint busy, found by trying twice and half as many. Rows
 * beyond that only wait and fall out of the CPU's cache: behind a saturated endpoint, a full queue took half as much
 * CPU again for each row.
 */
export class Depth {
  #settled = { requests: LEAST_REQUESTS, rate: 0 };
  #trying = LEAST_REQUESTS;
  #factor = 2;
  #restUntil = 0;
  #epoch: { since: number; answers: number } | undefined;
  #lifted = true;
  #quickestMs = Number.POSITIVE_INFINITY;
  #forLatency = 0;

  get requests(): number {
    return this.#lifted ? Number.POSITIVE_INFINITY : Math.max(this.#trying, this.#forLatency);
  }

  answered(tripMs: number, now: number): void {
    this.#epoch ??= { since: now, answers: 0 };
    const elapsedMs = now - this.#epoch.since;
    this.#epoch.answers++;
    this.#quickestMs = Math.min(this.#quickestMs, tripMs);
    if (elapsedMs < Math.max(EPOCH.ms, EPOCH.trips * tripMs)) return;
    const rate = this.#epoch.answers / elapsedMs;
    this.#forLatency = HEADROOM * rate * this.#quickestMs;
    if (!this.#lifted) this.#revise(rate, now);
    this.#lifted = false;
    this.#epoch = { since: now, answers: 0 };
  }

  /** While rows are refused or nothing is answered, there is no pace to keep to: the queue fills to its bounds. */
  lift(): void {
    this.#lifted = true;
    this.#epoch = undefined;
    this.#trying = this.#settled.requests;
  }

  #revise(rate: number, now: number): void {
    const probing = this.#trying !== this.#settled.requests;
    if (probing && rate < this.#settled.rate * (this.#factor > 1 ? KEEP.doubled : KEEP.halved)) {
      this.#factor = 1 / this.#factor;
      this.#restUntil = now + REST_MS;
    } else this.#settled = { requests: this.#trying, rate };

    const { requests } = this.#settled;
    if (requests * this.#factor < LEAST_REQUESTS) {
      this.#factor = 2;
      this.#restUntil = Math.max(this.#restUntil, now + REST_MS);
    }
    this.#trying = now < this.#restUntil ? requests : requests * this.#factor;
  }
}
