// Strings to JSON in UTF-8. On 10 KB of mixed scripts, Node's own UTF-8 writer alone took longer than hashing,
// encrypting and sending the row, so text is copied out as it is held and converted by convert.wat.
import { convert, ITEM_START, MAX_ITEM_BYTES, STAGING, stored, tooLarge, views } from './scratch.ts';
import { unitAt } from './unit.ts';

const { scratch, view } = views;
/** Up to this length a loop beats a call into the runtime. */
const SHORT_TEXT = 24;
/** Up to this length a loop beats making a view for the runtime to copy from. */
const SHORT_COPY = 320;

/** Writes the inside of a JSON string, and adds its stored size. */
export function writeText(text: string, start: number): number {
  const { length } = text;
  if (length > SHORT_TEXT) return writeAnyText(text, start);
  for (let index = 0; index < length; index++) {
    const code = unitAt(text, index);
    if (code < 0x20 || code > 0x7f || code === 0x22 || code === 0x5c) return writeAnyText(text, start);
    scratch[start + index] = code;
  }
  stored.bytes += length;
  return start + length;
}

function writeAnyText(text: string, start: number): number {
  if (text.length > MAX_ITEM_BYTES) throw tooLarge();
  const staged = stage(text);
  const end = convert(STAGING, staged, start);
  if (end < 0) {
    stored.bytes += Buffer.byteLength(text);
    return start + scratch.write(JSON.stringify(text).slice(1, -1), start);
  }
  stored.bytes += end - start - view.getInt32(staged, true);
  return end;
}

function stage(text: string): number {
  const { length } = text;
  if (length > SHORT_TEXT) return STAGING + scratch.write(text, STAGING, 'utf16le');
  for (let index = 0; index < length; index++) view.setUint16(STAGING + 2 * index, unitAt(text, index), true);
  return STAGING + 2 * length;
}

/**
 * Writes the inside of a JSON string into another buffer, which needs room for three bytes a unit and four more.
 * Returns where it ends, or -1 for the rare text that is left to `JSON.stringify`.
 */
export function copyText(text: string, bytes: Uint8Array, words: DataView, at: number): number {
  const end = text.length > MAX_ITEM_BYTES ? -1 : convert(STAGING, stage(text), ITEM_START);
  if (end < 0) return -1;
  const length = end - ITEM_START;
  if (length > SHORT_COPY) bytes.set(new Uint8Array(view.buffer, ITEM_START, length), at);
  else
    for (let done = 0; done < length; done += 4)
      words.setInt32(at + done, view.getInt32(ITEM_START + done, true), true);
  return at + length;
}
