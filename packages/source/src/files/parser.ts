import type { SourceRecord } from '../source.ts';

/** Where a reader puts what it finds. `line` counts rows in Parquet. */
export interface Sink {
  /** `size` is about the length of the record's text. Throws `BadRecord` if the record does not fit the settings. */
  accept(record: SourceRecord, line: number, size: number): void;
  /** Takes a `BadRecord`, and throws anything else again. */
  refuse(error: unknown, line: number, text?: string): void;
}

export interface TextParser {
  /** Reads the whole records at the start of the text, and gives where the rest begins. Throws `Unreadable`. */
  parse(text: string, isLast: boolean): number;
}

/** Pauses after each piece of text, so that the caller can hand on what the sink holds. */
export async function* parseText(pieces: AsyncIterable<string>, parser: TextParser): AsyncGenerator<void> {
  let text = '';
  let unfinished = 0;
  for await (const piece of pieces) {
    text += piece;
    // A long record is scanned again only once it has grown by half, or the work would be quadratic.
    if (text.length < unfinished * 1.5) continue;
    text = text.slice(parser.parse(text, false));
    unfinished = text.length;
    yield;
  }
  parser.parse(text, true);
  yield;
}

export function countOf(character: string, text: string | Buffer): number {
  let count = 0;
  if (typeof text === 'string') {
    for (let at = text.indexOf(character); at >= 0; at = text.indexOf(character, at + 1)) count++;
  } else {
    const code = character.charCodeAt(0);
    for (let at = text.indexOf(code); at >= 0; at = text.indexOf(code, at + 1)) count++;
  }
  return count;
}
