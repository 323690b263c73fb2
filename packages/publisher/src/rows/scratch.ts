// The hot path's bytes. Every row is encoded here first, so no write has to check for room or grow a buffer.
import { InvalidValue } from './invalid-value.ts';

export const MAX_ITEM_BYTES = 409_600;
/** No item within the limit encodes to this much, and one more value of any kind still fits after it. */
export const MAX_WIRE_BYTES = 5 << 20;

/** Only the pages that have been written to take memory. */
export const scratch = Buffer.allocUnsafeSlow(10 << 20);
export const view = new DataView(scratch.buffer);

/** The stored size of the row so far, as DynamoDB counts it. */
export const stored = { bytes: 0 };

/** Below this length a loop beats a call into the runtime. */
const SHORT_TEXT = 48;
const HEX = '0123456789abcdef';
const SHORT_ESCAPES: Record<number, string> = { 8: 'b', 9: 't', 10: 'n', 12: 'f', 13: 'r', 34: '"', 92: '\\' };
const ESCAPE_LETTERS = Uint8Array.from({ length: 128 }, (_, code) => SHORT_ESCAPES[code]?.charCodeAt(0) ?? 0);

export function tooLarge(): InvalidValue {
  return new InvalidValue(`takes the item over DynamoDB's size limit of 400 KB (${MAX_ITEM_BYTES} bytes)`);
}

export function writeAscii(text: string, at: number): number {
  for (let index = 0; index < text.length; index++) scratch[at++] = text.charCodeAt(index);
  return at;
}

/** Writes the inside of a JSON string as UTF-8, and adds its stored size. */
export function writeText(text: string, at: number): number {
  const { length } = text;
  if (length > SHORT_TEXT) return writeLongText(text, at);
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index);
    if (code < 0x20 || code > 0x7f || code === 0x22 || code === 0x5c) {
      stored.bytes += index;
      return writeAnyText(text, index, at + index);
    }
    scratch[at + index] = code;
  }
  stored.bytes += length;
  return at + length;
}

function writeAnyText(text: string, from: number, start: number): number {
  let at = start;
  let escapeBytes = 0;
  for (let index = from; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code < 0x80) {
      if (code >= 0x20 && code !== 0x22 && code !== 0x5c) scratch[at++] = code;
      else {
        const end = writeEscape(code, at);
        escapeBytes += end - at - 1;
        at = end;
      }
    } else if (code < 0x800) {
      scratch[at++] = 0xc0 | (code >> 6);
      scratch[at++] = 0x80 | (code & 0x3f);
    } else if (code < 0xd800 || code > 0xdfff) {
      scratch[at++] = 0xe0 | (code >> 12);
      scratch[at++] = 0x80 | ((code >> 6) & 0x3f);
      scratch[at++] = 0x80 | (code & 0x3f);
    } else if (code < 0xdc00 && index + 1 < text.length && (text.charCodeAt(index + 1) & 0xfc00) === 0xdc00) {
      const point = 0x10000 + ((code & 0x3ff) << 10) + (text.charCodeAt(++index) & 0x3ff);
      scratch[at++] = 0xf0 | (point >> 18);
      scratch[at++] = 0x80 | ((point >> 12) & 0x3f);
      scratch[at++] = 0x80 | ((point >> 6) & 0x3f);
      scratch[at++] = 0x80 | (point & 0x3f);
    } else {
      // Half a surrogate pair has no UTF-8, so it is escaped, as `JSON.stringify` does.
      at = writeEscape(code, at);
      escapeBytes += 3;
    }
  }
  stored.bytes += at - start - escapeBytes;
  return at;
}

function writeEscape(code: number, at: number): number {
  scratch[at++] = 0x5c;
  const letter = code < 0x80 ? ESCAPE_LETTERS[code] : 0;
  scratch[at++] = letter || 0x75;
  if (!letter) for (let shift = 12; shift >= 0; shift -= 4) scratch[at++] = HEX.charCodeAt((code >> shift) & 15);
  return at;
}

/** Tests four bytes at once for a control character, a quote or a backslash. */
function needsEscape(word: number): boolean {
  const controlOrQuote = ((word ^ 0x02020202) - 0x21212121) | 0;
  const backslash = ((word ^ 0x5c5c5c5c) - 0x01010101) | 0;
  return ((controlOrQuote | backslash) & ~word & 0x80808080) !== 0;
}

/** The runtime writes the UTF-8. Searching those bytes for escapes is several times faster than a pattern. */
function writeLongText(text: string, start: number): number {
  if (text.length > MAX_ITEM_BYTES) throw tooLarge();
  const bytes = scratch.write(text, start);
  if (bytes !== text.length && !(text as string & { isWellFormed(): boolean }).isWellFormed()) {
    return writeAnyText(text, 0, start);
  }
  stored.bytes += bytes;
  const end = start + bytes;
  // Spaces after the text let the search run over its end.
  view.setInt32(end, 0x20202020);
  let at = start;
  while (at < end && !needsEscape(view.getInt32(at, true))) at += 4;
  return at >= end ? end : escapeInPlace(at, end);
}

function escapeInPlace(start: number, end: number): number {
  const stop = scratch.length - 4;
  let from = stop - (end - start);
  let at = start;
  scratch.copyWithin(from, start, end);
  while (from < stop) {
    const word = view.getInt32(from, true);
    if (from + 4 <= stop && !needsEscape(word)) {
      view.setInt32(at, word, true);
      at += 4;
      from += 4;
    } else {
      const code = word & 0xff;
      from++;
      if (code < 0x20 || code === 0x22 || code === 0x5c) at = writeEscape(code, at);
      else scratch[at++] = code;
    }
  }
  return at;
}
