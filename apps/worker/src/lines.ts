import { createHash, type Hash } from 'node:crypto';
import { pipeline, Readable } from 'node:stream';
import { promisify } from 'node:util';
import { createGunzip, gzip } from 'node:zlib';
import type { Store, Upload } from '@penstock/store';

const compress = promisify(gzip);
const CHUNK_CHARS = 256 * 1024;

/** A file of lines, gzipped if its name says so, that is made only if it gets a line. */
export class LineFile {
  readonly #store: Store;
  readonly #key: string;
  #upload: Upload | undefined;
  #text = '';

  constructor(store: Store, key: string) {
    this.#store = store;
    this.#key = key;
  }

  async add(line: string): Promise<void> {
    this.#text += `${line}\n`;
    if (this.#text.length >= CHUNK_CHARS) await this.#flush();
  }

  /** If another attempt's file is there already, that one stands. */
  async finish(): Promise<void> {
    if (this.#text) await this.#flush();
    await this.#upload?.finish();
  }

  async abort(): Promise<void> {
    await this.#upload?.abort();
  }

  async #flush(): Promise<void> {
    const bytes = Buffer.from(this.#text);
    this.#text = '';
    this.#upload ??= this.#store.upload(this.#key);
    await this.#upload.write(this.#key.endsWith('.gz') ? await compress(bytes, { level: 1 }) : bytes);
  }
}

export async function* readLines(store: Store, key: string): AsyncGenerator<string, void> {
  const stored = Readable.from(store.read(key), { objectMode: false });
  // An error reaches the loop below through the last stream.
  const text = (key.endsWith('.gz') ? pipeline(stored, createGunzip(), () => {}) : stored).setEncoding('utf8');
  let rest = '';
  for await (const chunk of text) {
    const lines = (rest + chunk).split('\n');
    rest = lines.pop() ?? '';
    yield* lines;
  }
}

export async function sha256Of(store: Store, key: string, signal: AbortSignal): Promise<string> {
  const hash: Hash = createHash('sha256');
  for await (const chunk of store.read(key, { signal })) hash.update(chunk);
  return hash.digest('hex');
}
