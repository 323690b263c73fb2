import type { Entry, Store } from '@penstock/store';
import { MIB } from './limits.ts';

/** One version of a file. Reading fails once the file has changed. */
export class InputFile {
  /** As the user knows it. */
  readonly name: string;
  readonly bytes: number;
  readonly #open: (start: number, end: number) => AsyncIterable<Buffer>;
  #whole: Promise<Buffer> | undefined;

  constructor(store: Store, entry: Entry, name: string, signal?: AbortSignal) {
    this.name = name;
    this.bytes = entry.bytes;
    this.#open = (start, end) => store.read(entry.key, { start, end, version: entry.version, signal });
  }

  async *read(start = 0, end = this.bytes): AsyncGenerator<Buffer> {
    if (start >= Math.min(end, this.bytes)) return;
    if (this.bytes > MIB) return yield* this.#open(start, Math.min(end, this.bytes));
    // A small file costs one request, however often it is looked at.
    this.#whole ??= joined(this.#open(0, this.bytes));
    yield (await this.#whole).subarray(start, end);
  }

  slice(start: number, end: number): Promise<Buffer> {
    return joined(this.read(start, end));
  }
}

async function joined(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  const all: Buffer[] = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}
