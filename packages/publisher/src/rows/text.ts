// Strings to JSON in UTF-8. On 10 KB of mixed scripts, Node's own UTF-8 writer alone took longer than hashing,
// encrypting and sending the row, so text is copied out as it is held and converted here.
import { isAscii, transcode } from 'node:buffer';
import { MAX_ITEM_BYTES, scratch, stored, tooLarge, view } from './scratch.ts';

/** Up to this length a loop beats a call into the runtime. */
const SHORT_TEXT = 56;
/** From this length the runtime's vectorised conversion repays the buffer that it allocates. */
const LONG_TEXT = 1500;
const HEX = '0123456789abcdef';
/** V8 answers this without looking at a string that it holds in one byte a character. */
const BEYOND_LATIN1 = /[\u0100-\uffff]/;
const SHORT_ESCAPES = { '\b': 'b', '\t': 't', '\n': 'n', '\f': 'f', '\r': 'r', '"': '"', '\\': '\\' };

/**
 * For each UTF-16 unit: its bytes in the low three, their count in the next two bits, and the top bit for an escape.
 * 0 for surrogates and for what is escaped as `\u0000`.
 */
const ENCODINGS = new Int32Array(0x10000);
for (let code = 0x20; code < 0x10000; code++) {
  if (code < 0x80) ENCODINGS[code] = (1 << 24) | code;
  else if (code < 0x800) ENCODINGS[code] = (2 << 24) | 0x80c0 | (code >> 6) | ((code & 0x3f) << 8);
  else if (code < 0xd800 || code > 0xdfff) {
    ENCODINGS[code] = (3 << 24) | 0x8080e0 | (code >> 12) | ((code << 2) & 0x3f00) | ((code & 0x3f) << 16);
  }
}
for (const [character, letter] of Object.entries(SHORT_ESCAPES)) {
  ENCODINGS[character.charCodeAt(0)] = (1 << 31) | (2 << 24) | (letter.charCodeAt(0) << 8) | 0x5c;
}

const staging = Buffer.allocUnsafeSlow(2 * MAX_ITEM_BYTES + 2);
const stagingView = new DataView(staging.buffer);

/** Writes the inside of a JSON string, and adds its stored size. */
export function writeText(text: string, start: number): number {
  const { length } = text;
  if (length > SHORT_TEXT) return length < LONG_TEXT ? writeMediumText(text, start) : writeLongText(text, start);
  const bytes = scratch;
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index);
    if (code < 0x20 || code > 0x7f || code === 0x22 || code === 0x5c) return finishShortText(text, index, start);
    bytes[start + index] = code;
  }
  stored.bytes += length;
  return start + length;
}

function finishShortText(text: string, from: number, start: number): number {
  const units = stagingView;
  for (let index = from; index < text.length; index++)
    units.setUint16(2 * (index - from), text.charCodeAt(index), true);
  stored.bytes += from;
  return writeStaged(2 * (text.length - from), start + from);
}

function writeMediumText(text: string, start: number): number {
  if (BEYOND_LATIN1.test(text)) return writeStaged(staging.write(text, 0, 'utf16le'), start);
  const end = start + scratch.write(text, start, 'latin1');
  const plain = plainUntil(start, end, -1);
  stored.bytes += plain - start;
  return plain === end ? end : writeStaged(staging.write(text.slice(plain - start), 0, 'utf16le'), plain);
}

function writeLongText(text: string, start: number): number {
  if (text.length > MAX_ITEM_BYTES) throw tooLarge();
  let end = BEYOND_LATIN1.test(text) ? -1 : start + scratch.write(text, start, 'latin1');
  if (end < 0 || !isAscii(scratch.subarray(start, end))) {
    const length = staging.write(text, 0, 'utf16le');
    try {
      end = start + transcode(staging.subarray(0, length), 'utf16le', 'utf8').copy(scratch, start);
    } catch {
      // It refuses half a surrogate pair.
      return writeStaged(length, start);
    }
  }
  if (end - start > MAX_ITEM_BYTES) throw tooLarge();
  stored.bytes += end - start;
  const plain = plainUntil(start, end, 0);
  return plain === end ? end : escapeStaged(scratch.copy(staging, 0, plain, end), plain);
}

/** Sets the top bit of the first of four bytes that is a control character, a quote or a backslash, and of none before. */
function escapes(word: number): number {
  return (((word ^ 0x02020202) - 0x21212121) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word;
}

/** How far the bytes need no escape, to the nearest 16. With `asciiOnly` at -1, any other byte ends it too. */
function plainUntil(start: number, end: number, asciiOnly: 0 | -1): number {
  const words = view;
  // Spaces after the text let the search run over its end.
  for (let pad = 0; pad < 16; pad += 4) words.setInt32(end + pad, 0x20202020);
  for (let at = start; at < end; at += 16) {
    const a = words.getInt32(at, true);
    const b = words.getInt32(at + 4, true);
    const c = words.getInt32(at + 8, true);
    const d = words.getInt32(at + 12, true);
    if (((escapes(a) | escapes(b) | escapes(c) | escapes(d) | ((a | b | c | d) & asciiOnly)) & 0x80808080) !== 0)
      return at;
  }
  return end;
}

/** Copies the UTF-8 in `staging` four bytes at a time, and steps back to each byte that needs an escape. */
function escapeStaged(length: number, start: number): number {
  const words = stagingView;
  const out = view;
  const encodings = ENCODINGS;
  let at = start;
  let from = 0;
  words.setInt32(length, 0x20202020);
  while (from < length) {
    const word = words.getInt32(from, true);
    const found = escapes(word) & 0x80808080;
    out.setInt32(at, word, true);
    if (found === 0) {
      at = (at + 4) | 0;
      from = (from + 4) | 0;
      continue;
    }
    const before = (31 - Math.clz32(found & -found)) >> 3;
    const code = (word >> (before << 3)) & 0xff;
    const encoding = encodings[code] as number;
    out.setInt32(at + before, encoding, true);
    at = (encoding === 0 ? writeUnitEscape(code, at + before) : at + before + 2) | 0;
    from = (from + before + 1) | 0;
  }
  return at - (from - length);
}

function writeUnitEscape(code: number, at: number): number {
  view.setUint16(at, 0x5c75); // \u
  for (let digit = 0; digit < 4; digit++) scratch[at + 2 + digit] = HEX.charCodeAt((code >> (12 - 4 * digit)) & 15);
  return at + 6;
}

/** Converts the UTF-16 in `staging`. No branch depends on the script, so mixed text runs as fast as any. */
function writeStaged(length: number, start: number): number {
  const units = stagingView;
  const out = view;
  const encodings = ENCODINGS;
  let at = start;
  let unstored = 0;
  units.setUint16(length, 0);
  for (let from = 0; from < length; from += 2) {
    const code = units.getUint16(from, true);
    const encoding = encodings[code] as number;
    if (encoding !== 0) {
      out.setInt32(at, encoding, true);
      at = (at + ((encoding >> 24) & 3)) | 0;
      unstored = (unstored - (encoding >> 31)) | 0;
    } else if ((code & 0xfc00) === 0xd800 && (units.getUint16(from + 2, true) & 0xfc00) === 0xdc00) {
      from += 2;
      const point = 0x10000 + ((code & 0x3ff) << 10) + (units.getUint16(from, true) & 0x3ff);
      const spread = ((point << 6) & 0x7000000) | ((point << 4) & 0x3f0000) | ((point << 2) & 0x3f00) | (point & 0x3f);
      out.setInt32(at, 0xf0808080 | spread);
      at += 4;
    } else {
      // Half a surrogate pair has no UTF-8, so it is escaped too, as `JSON.stringify` does.
      at = writeUnitEscape(code, at) | 0;
      unstored += code < 0x20 ? 5 : 3;
    }
  }
  stored.bytes += at - start - unstored;
  return at;
}
