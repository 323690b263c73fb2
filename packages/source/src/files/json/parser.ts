import { INVALID_BYTES, invalidBytesReason } from '../encoding.ts';
import { BadRecord, shown, Unreadable } from '../faults.ts';
import type { JsonLayout } from '../layout.ts';
import { MAX_JSON_RECORD_CHARS, MIB } from '../limits.ts';
import { isRecord } from '../names.ts';
import { countOf, type Sink, type TextParser } from '../parser.ts';
import { plainItem } from './dynamodb.ts';
import { endOfString, nestingOf, parseExact } from './exact.ts';

const HINT =
  'Look for a missing quote or bracket, or a file that was cut short. For a record a line, give --format jsonl.';
export const SCAN_START = /^\s*\{\s*"Items"\s*:\s*\[/;

/** Where the value that starts at `start` ends, or -1. Whether it is valid is for `JSON.parse` to say. */
export function endOfValue(text: string, start: number): number {
  for (let at = start, depth = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === 34) at = endOfString(text, at);
    if (at < 0) break;
    const nesting = nestingOf(code);
    if (depth === 0 && at > start && (nesting !== 0 || code === 44 || code <= 32)) return at;
    depth += nesting;
    if (depth <= 0 && nesting < 0) return at + 1;
  }
  return -1;
}

export class JsonParser implements TextParser {
  readonly #layout: JsonLayout;
  readonly #sink: Sink;
  #line = 1;
  #place: 'outside' | 'in array' | 'past items' = 'outside';

  constructor(layout: JsonLayout, sink: Sink) {
    this.#layout = layout;
    this.#sink = sink;
  }

  parse(text: string, isLast: boolean): number {
    const rest = this.#layout.framing === 'lines' ? this.#lines(text, isLast) : this.#values(text, isLast);
    this.#checkLength(text.length - rest);
    return rest;
  }

  #lines(text: string, isLast: boolean): number {
    let at = 0;
    for (; at < text.length; this.#line++) {
      let end = text.indexOf(this.#layout.newline, at);
      if (end < 0 && !isLast) break;
      if (end < 0) end = text.length;
      // This also drops the byte-order marks of files that were joined.
      const line = text.slice(at, end).trim();
      if (line !== '' && line !== '\x1a') this.#record(line);
      at = Math.min(end + 1, text.length);
    }
    return at;
  }

  #values(text: string, isLast: boolean): number {
    const { framing, newline } = this.#layout;
    let at = 0;
    if (framing === 'scan' && this.#place === 'outside') {
      const opening = SCAN_START.exec(text)?.[0];
      if (!opening) return 0;
      at = opening.length;
      this.#line += countOf(newline, opening);
      this.#place = 'in array';
    }
    while (at < text.length && this.#place !== 'past items') {
      const character = text.charAt(at);
      if (character === newline) this.#line++;
      else if (character === ']' && this.#place === 'in array')
        this.#place = framing === 'scan' ? 'past items' : 'outside';
      else if (character === '[' && this.#place === 'outside') this.#place = 'in array';
      else if (character > ' ' && character !== ',' && character !== '\ufeff') {
        if (this.#place === 'outside' && character !== '{') {
          throw new Unreadable(
            this.#line,
            `${shown(text.slice(at, at + 1))} stands where a JSON object should start`,
            HINT,
          );
        }
        const end = endOfValue(text, at);
        if (end < 0 && !isLast) return at;
        if (end < 0) throw new Unreadable(this.#line, 'the JSON value that starts here never ends', HINT);
        const value = text.slice(at, end);
        this.#record(value);
        this.#line += countOf(newline, value);
        at = end - 1;
      }
      at++;
    }
    if (isLast && this.#place === 'in array') throw new Unreadable(this.#line, 'the JSON array is never closed', HINT);
    return text.length;
  }

  #checkLength(length: number): void {
    if (length <= MAX_JSON_RECORD_CHARS) return;
    throw new Unreadable(
      this.#line,
      `this record is longer than the limit of ${MAX_JSON_RECORD_CHARS / MIB} MiB`,
      HINT,
    );
  }

  #record(text: string): void {
    this.#checkLength(text.length);
    try {
      if (text.includes(INVALID_BYTES)) throw new BadRecord(invalidBytesReason(this.#layout.encoding));
      const value = parseExact(text);
      if (!isRecord(value)) throw new BadRecord(`it is ${shown(value)}, and a record must be a JSON object`);
      this.#sink.accept(this.#layout.typed ? plainItem(value) : value, this.#line, text.length);
    } catch (error) {
      this.#sink.refuse(error, this.#line, text);
    }
  }
}
