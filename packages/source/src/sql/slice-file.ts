import { pipeline, Readable } from 'node:stream';
import { promisify } from 'node:util';
import { createGunzip, gzip } from 'node:zlib';
import { codeOf, PenstockError } from '@penstock/errors';
import type { Store } from '@penstock/store';
import { z } from 'zod';
import type { Row } from './spec.ts';

// A slice's copy is gzipped JSON Lines: {"version":1}, then any number of arrays of rows, then {"rows":N}.
// It holds the server's own text, so a value that cannot be imported is kept too.

const markSchema = z.union([z.object({ version: z.literal(1) }), z.object({ rows: z.int() })]);
const compress = promisify(gzip);
/** Lines are compressed in gzip members of about this size. */
const MEMBER_CHARACTERS = 1 << 19;
const NEWLINE = 10;

export function sliceKey(slice: number): string {
  return `slices/${String(slice).padStart(6, '0')}.jsonl.gz`;
}

/** The copy appears whole or not at all. If another attempt finished first, that one stands. */
export async function writeSlice(folder: Store, slice: number, blocks: AsyncIterable<Row[]>): Promise<void> {
  const upload = folder.upload(sliceKey(slice));
  try {
    let text = '{"version":1}\n';
    let rows = 0;
    for await (const block of blocks) {
      rows += block.length;
      text += `${JSON.stringify(block)}\n`;
      if (text.length < MEMBER_CHARACTERS) continue;
      await upload.write(await compress(text, { level: 1 }));
      text = '';
    }
    await upload.write(await compress(`${text}{"rows":${rows}}\n`, { level: 1 }));
    await upload.finish();
  } finally {
    await upload.abort();
  }
}

async function* linesOf(bytes: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let parts: Buffer[] = [];
  // An error on either side reaches the loop.
  const chunks = pipeline(Readable.from(bytes, { objectMode: false }), createGunzip({ chunkSize: 1 << 17 }), () => {});
  for await (const chunk of chunks as AsyncIterable<Buffer>) {
    let start = 0;
    for (let end = chunk.indexOf(NEWLINE); end !== -1; end = chunk.indexOf(NEWLINE, start)) {
      yield Buffer.concat([...parts, chunk.subarray(start, end)]).toString();
      parts = [];
      start = end + 1;
    }
    parts.push(chunk.subarray(start));
  }
}

export async function* readSlice(
  folder: Store,
  slice: number,
  signal: AbortSignal,
): AsyncGenerator<{ rows: Row[]; characters: number }> {
  const damaged = () =>
    new PenstockError(
      'failed',
      `${folder.url}/${sliceKey(slice)} is damaged, or a newer version of Penstock wrote it`,
      {
        hint: 'Restore the file. If it is removed, the slice is copied again from the source as that is now.',
      },
    );
  let rows = 0;
  let whole = false;
  try {
    for await (const line of linesOf(folder.read(sliceKey(slice), { signal }))) {
      signal.throwIfAborted();
      const value: unknown = JSON.parse(line);
      if (Array.isArray(value)) {
        rows += value.length;
        yield { rows: value, characters: line.length };
      } else {
        const mark = markSchema.parse(value);
        whole = 'rows' in mark && mark.rows === rows;
      }
    }
  } catch (error) {
    const unreadable = error instanceof SyntaxError || error instanceof z.ZodError || codeOf(error)?.startsWith('Z_');
    throw unreadable ? damaged() : error;
  }
  if (!whole) throw damaged();
}
