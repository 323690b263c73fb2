import { badInput } from '@penstock/errors';
import type { Store } from '@penstock/store';
import type { ReadContext } from '../source.ts';
import { type Place, Records } from './batches.ts';
import { contentOf } from './compression.ts';
import { CsvParser, columnsOf } from './csv/parser.ts';
import { decode, INVALID_BYTES } from './encoding.ts';
import { BadRecord, Unreadable } from './faults.ts';
import { InputFile } from './input-file.ts';
import { inspect } from './inspect.ts';
import { JsonParser } from './json/parser.ts';
import type { TextLayout } from './layout.ts';
import { MIB } from './limits.ts';
import { parseText, type Sink } from './parser.ts';
import type { Piece } from './piece.ts';
import { countLines, rowStart } from './row-start.ts';
import type { Settings } from './settings.ts';
import { type FileShape, type Shaper, shaperOf } from './shape.ts';

/** Every partition with a bad record would count the lines before it, which is quadratic in a huge file. */
const MAX_BYTES_TO_COUNT = 256 * MIB;

/** A piece, ready to be read into a sink. `steps` pauses whenever the sink may have something to hand on. */
export interface OpenPiece {
  shape: FileShape;
  place: Place;
  steps(sink: Sink): AsyncIterable<void>;
}

async function openText(file: InputFile, layout: TextLayout, piece: Piece, settings: Settings): Promise<OpenPiece> {
  const [from, to] = piece.range ?? [0, file.bytes];
  const [start, end] = await Promise.all([rowStart(file, layout, from), rowStart(file, layout, to)]);
  const countBefore = async () => {
    if (start === layout.start) return layout.firstLine - 1;
    if (piece.linesBefore !== undefined) return piece.linesBefore + (await countLines(file, layout, from, start));
    return start <= MAX_BYTES_TO_COUNT ? countLines(file, layout, 0, start) : undefined;
  };
  let counting: Promise<number | undefined> | undefined;
  const place: Place = async (line) => {
    counting ??= countBefore();
    const before = await counting;
    return before === undefined ? `${file.name}, line ${line} after byte ${start}` : `${file.name}:${before + line}`;
  };
  const text = () =>
    layout.compression
      ? decode(contentOf(file, layout.compression), layout.encoding, layout.start)
      : decode(file.read(start, end), layout.encoding);
  if (layout.format === 'json') {
    return { shape: { name: file.name }, place, steps: (sink) => parseText(text(), new JsonParser(layout, sink)) };
  }
  const columns = columnsOf(file.name, layout.header, settings.keys);
  return {
    shape: { name: file.name, columns, hasSemicolons: layout.delimiter === ';' },
    place,
    steps: (sink) => parseText(text(), new CsvParser(layout, columns, settings.null, sink)),
  };
}

async function openPiece(file: InputFile, piece: Piece, settings: Settings): Promise<OpenPiece> {
  const layout = piece.layout ?? (await inspect(file, settings));
  if (layout.format !== 'parquet') return openText(file, layout, piece, settings);
  return (await import('./parquet/rows.ts')).openParquet(file, piece.range);
}

/** Gathers batches and rejects while a parser runs, as those are handed on asynchronously. */
class Collector implements Sink {
  batch = new Records();
  readonly full: Records[] = [];
  readonly rejects: { line: number; reason: string; text: string | undefined }[] = [];
  /** Of the current piece, in the time range or not. */
  seen = 0;
  #shaper: Shaper = () => true;
  #place: Place = async () => '';

  begin(shaper: Shaper, place: Place): void {
    this.#shaper = shaper;
    this.#place = place;
    this.seen = 0;
  }

  accept: Sink['accept'] = (record, line, size) => {
    const isWanted = this.#shaper(record);
    this.seen++;
    if (!isWanted) return;
    this.batch.add(record, this.#place, line, size);
    if (!this.batch.isFull) return;
    this.full.push(this.batch);
    this.batch = new Records();
  };

  refuse(error: unknown, line: number, text?: string): void {
    if (!(error instanceof BadRecord)) throw error;
    this.seen++;
    const start = text?.slice(0, 1000).trimEnd().replaceAll(INVALID_BYTES, '\ufffd');
    this.rejects.push({ line, reason: error.message, text: start });
  }
}

/** What was read so far, and how much may be. Planning looks at only the start of a partition. */
export interface Tally {
  records: number;
  readonly maxRecords: number;
}

/** The records of a partition, in the order of its files. */
export async function* readPieces(
  store: Store,
  pieces: Piece[],
  settings: Settings,
  context: Pick<ReadContext, 'reject'> & { signal?: AbortSignal },
  tally: Tally = { records: 0, maxRecords: Number.POSITIVE_INFINITY },
): AsyncGenerator<Records> {
  const sink = new Collector();
  for (const piece of pieces) {
    const file = new InputFile(store, piece.entry, piece.name, context.signal);
    const { shape, place, steps } = await openPiece(file, piece, settings);
    const reportRejects = async () => {
      for (const { line, ...reject } of sink.rejects.splice(0))
        await context.reject({ where: await place(line), ...reject });
    };
    const before = tally.records;
    sink.begin(shaperOf(shape, settings), place);
    try {
      for await (const _ of steps(sink)) {
        context.signal?.throwIfAborted();
        tally.records = before + sink.seen;
        await reportRejects();
        yield* sink.full.splice(0);
        if (tally.records >= tally.maxRecords) break;
      }
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      await reportRejects();
      throw badInput(`${await place(error.line)}: ${error.message}`, error.hint);
    }
    if (tally.records >= tally.maxRecords) break;
    if (!piece.range && piece.records !== undefined && piece.records !== sink.seen) {
      throw badInput(
        `${piece.name} has ${sink.seen} records, but its manifest lists ${piece.records}`,
        'The file is not the one that was exported. Copy it again.',
      );
    }
  }
  if (sink.batch.records.length > 0) yield sink.batch;
}
