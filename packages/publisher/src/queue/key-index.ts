import type { Row } from './row.ts';

/**
 * The latest row for each key hash. The rows are their own entries: a `Map` that every row passes through keeps
 * rebuilding itself, which was a tenth of the cost of a small row.
 */
export class KeyIndex {
  #buckets = new Array<Row | undefined>(64).fill(undefined);
  #size = 0;

  /** Makes a row the latest for its key, and returns the one that was. */
  set(row: Row): Row | undefined {
    const earlier = this.#take(row.hash);
    if (++this.#size * 4 > this.#buckets.length) this.#grow();
    this.#link(row);
    return earlier;
  }

  delete(row: Row): void {
    this.#take(row.hash);
  }

  *[Symbol.iterator](): Generator<Row> {
    for (const first of this.#buckets) for (let row = first; row; row = row.inBucket) yield row;
  }

  #link(row: Row): void {
    const bucket = row.hash & (this.#buckets.length - 1);
    row.inBucket = this.#buckets[bucket];
    this.#buckets[bucket] = row;
  }

  #take(hash: number): Row | undefined {
    const bucket = hash & (this.#buckets.length - 1);
    let before: Row | undefined;
    for (let row = this.#buckets[bucket]; row; before = row, row = row.inBucket) {
      if (row.hash !== hash) continue;
      if (before) before.inBucket = row.inBucket;
      else this.#buckets[bucket] = row.inBucket;
      row.inBucket = undefined;
      this.#size--;
      return row;
    }
    return undefined;
  }

  #grow(): void {
    const rows = [...this];
    this.#buckets = new Array<Row | undefined>(this.#buckets.length * 2).fill(undefined);
    for (const row of rows) this.#link(row);
  }
}
