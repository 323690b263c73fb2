import { createHash } from 'node:crypto';
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { messageOf, PenstockError } from '@penstock/errors';
import { RecordBuffer } from '@penstock/pojo/json';
import type { Commit } from '@penstock/run/stored';
import type { Upload } from '@penstock/store';
import { sha256Of } from '../lines.ts';
import type { Attempt } from './attempt.ts';
import { BadRecord } from './replay.ts';

const CHUNK_BYTES = 1 << 20;
const compress = promisify(gzip);

type FileEntry = NonNullable<Commit['file']>;

/** A partition's records on their way to a file that nobody can see until `finish`. */
export class OutputFile {
  readonly #attempt: Attempt;
  readonly #path: string;
  readonly #upload: Upload;
  readonly #buffer = new RecordBuffer();
  readonly #hash = createHash('sha256');
  #records = 0;
  #bytes = 0;

  constructor(attempt: Attempt) {
    this.#attempt = attempt;
    this.#path = attempt.shop.run.fileName(attempt.partition);
    this.#upload = attempt.shop.run.out.upload(this.#path);
  }

  /** Gives a promise only when a chunk is on its way. */
  append(record: unknown): Promise<void> | undefined {
    try {
      this.#buffer.append(record);
    } catch (error) {
      // Its rows are queued already, so an import cannot set this record aside.
      if (!this.#attempt.shop.run.spec.source) throw new BadRecord(messageOf(error));
      throw new PenstockError('input', `A record cannot be written as JSON. ${messageOf(error)}`);
    }
    this.#records++;
    return this.#buffer.length >= CHUNK_BYTES ? this.#flush() : undefined;
  }

  async finish(): Promise<FileEntry> {
    const { shop, signal, partition } = this.#attempt;
    if (this.#buffer.length > 0 || this.#bytes === 0) await this.#flush();
    const entry = { path: this.#path, records: this.#records, bytes: this.#bytes, sha256: this.#hash.digest('hex') };
    await shop.fence.pass(signal);
    if (await shop.meter.waiting('storeMs', this.#upload.finish())) return entry;

    // An earlier attempt got as far as its file. The bytes can differ if it ran on another version of zlib.
    if ((await sha256Of(shop.run.out, this.#path, signal)) === entry.sha256) return entry;
    await shop.fence.pass(signal);
    if (!(await shop.run.written.get(partition))) await shop.run.out.remove([this.#path]);
    throw new PenstockError('service', `An earlier attempt left ${shop.run.out.url}/${this.#path} with other bytes.`);
  }

  abort(): Promise<void> {
    return this.#upload.abort();
  }

  async #flush(): Promise<void> {
    const { meter } = this.#attempt.shop;
    const plain = this.#buffer.take();
    // Each chunk is a gzip member of its own; every reader joins them.
    const chunk = this.#path.endsWith('.gz') ? await compress(plain, { level: 1, chunkSize: 256 << 10 }) : plain;
    this.#hash.update(chunk);
    this.#bytes += chunk.length;
    meter.add('bytes', chunk.length);
    await meter.waiting('storeMs', this.#upload.write(chunk));
  }
}
