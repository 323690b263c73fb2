import { pipeline, Readable } from 'node:stream';
import { promisify } from 'node:util';
import { createGunzip, gzip } from 'node:zlib';
import { codeOf, PenstockError } from '@penstock/errors';
import type { Store } from '@penstock/store';
import { z } from 'zod';
import type { Row } from './spec.ts';

// A slice's copy is gzipped JSON Lines: {"version":1}, then any number of blocks of rows, then {"rows":N}.
// It holds the server's own text, so a value that cannot be imported is kept too.

/** Cells are one text, as JSON.parse puts each short string in V8's string table, at 2 µs a row. NULL is -1. */
type Block = [columns: number, lengths: number[], cells: string];

function pack(rows: Row[]): Block {
  const lengths: number[] = [];
  let cells = '';
  for (const row of rows) {
    for (const cell of row) {
      lengths.push(typeof cell === 'string' ? cell.length : -1);
      if (cell) cells += cell;
    }
  }
  return [rows[0]?.length ?? 1, lengths, cells];
}

function unpack([columns, lengths, cells]: Block): Row[] {
  const rows: Row[] = [];
  let row: Row = [];
  let at = 0;
  for (const length of lengths) {
    row.push(length < 0 ? null : cells.slice(at, at + length));
    if (length > 0) at += length;
    if (row.length < columns) continue;
    rows.push(row);
    row = [];
  }
  return rows;
}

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
      text += `${JSON.stringify(pack(block))}\n`;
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
        hint: 'Restore the file. If the run has not used it yet, remove it, and the slice is copied again.',
      },
    );
  let rows = 0;
  let whole = false;
  try {
    for await (const line of linesOf(folder.read(sliceKey(slice), { signal }))) {
      signal.throwIfAborted();
      const value: unknown = JSON.parse(line);
      if (Array.isArray(value)) {
        const block = unpack(value as Block);
        rows += block.length;
        yield { rows: block, characters: line.length };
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
