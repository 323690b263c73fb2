import { isAscii, isUtf8 } from 'node:buffer';
import { badInput } from '@penstock/errors';
import iconv from 'iconv-lite';

/** Stands in for bytes that are not valid in the encoding. No well-formed text has two low surrogates in a row. */
export const INVALID_BYTES = '\udc80\udc80';

/** Text is decoded in pieces this small so that its records die young, which keeps garbage collection cheap. */
const PIECE_BYTES = 64 * 1024;

const MARKS = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
] as const;

export function byteOrderMark(head: Buffer): { encoding: string; bytes: number } | undefined {
  const mark = MARKS.find(([hex]) => head.toString('hex', 0, 4).startsWith(hex));
  return mark && { encoding: mark[1], bytes: mark[0].length / 2 };
}

/** Spells the Unicode encodings one way. */
export function canonicalEncoding(name: string, head: Buffer): string {
  const [, bits, order] =
    /^utf[-_]?(8|16|32)[-_]?(le|be)?/i.exec(name.replace(/^ucs-?2/i, 'utf-16').replace(/^ucs-?4/i, 'utf-32')) ?? [];
  if (!bits) return name.toLowerCase();
  return bits === '8' ? 'utf-8' : `utf-${bits}${order?.toLowerCase() ?? (head[0] === 0 ? 'be' : 'le')}`;
}

/** UTF-16 with no mark shows in the zero half of its ASCII characters. */
export function unmarkedUtf16(head: Buffer): string | undefined {
  const start = head.subarray(0, 1024);
  const zeros = (parity: number) => start.filter((byte, at) => byte === 0 && at % 2 === parity).length;
  const [even, odd] = [zeros(0), zeros(1)];
  if (Math.max(even, odd) < start.length / 8 || Math.min(even, odd) * 8 >= Math.max(even, odd)) return undefined;
  return odd > even ? 'utf-16le' : 'utf-16be';
}

/** Tells UTF-8 from Windows-1252, by a sample that holds more than ASCII. Any other code page has to be named. */
export function guessEncoding(name: string, sample: Buffer, isWhole: boolean): string {
  const bytes = isWhole ? sample : sample.subarray(0, endOfCharacters(sample));
  if (isUtf8(bytes)) return 'utf-8';
  const count = (text: string, pattern: RegExp) => text.match(pattern)?.length ?? 0;
  const asUtf8 = bytes.toString();
  // Other encodings seldom form valid sequences by chance, so this is UTF-8 with some damaged records.
  if (count(asUtf8, /[^\p{ASCII}\ufffd]/gu) >= count(asUtf8, /\ufffd/g)) return 'utf-8';

  // In Western text accents stand among ASCII letters. Other scripts come out as runs, or as symbols within words.
  const text = iconv.decode(bytes, 'windows-1252');
  const odd = /\ufffd|[^\p{ASCII}\u00a0]{4,}|[a-z][³¹¾¼½¥£¯±¶§¤¦¨¬¸÷ƒ‡†‰ˆ˜ŽŠŸ][a-z]/gu;
  if (count(text, odd) * 10 < count(text, /\P{ASCII}+/gu)) {
    // These are accents and punctuation in UTF-8, which Western text does not spell by chance.
    const [mixed] = /[\u00c0-\u00ff\u2013-\u2026\u20ac]/.exec(asUtf8) ?? [];
    if (mixed) {
      throw badInput(
        `${name} seems to mix UTF-8, in which it has ${JSON.stringify(mixed)}, with another encoding`,
        'Convert it to one encoding, or name the one to read it in, such as --encoding utf-8 or windows-1252.',
      );
    }
    return 'windows-1252';
  }
  const at = text.search(odd);
  throw badInput(
    `${name} is neither UTF-8 nor, it seems, Windows-1252, in which it would read ${JSON.stringify(text.slice(Math.max(0, at - 10), at + 20))}`,
    'Name its encoding, such as --encoding windows-1251, shift_jis, gbk or windows-1252.',
  );
}

/** Where the last whole UTF-8 character ends. */
function endOfCharacters(bytes: Buffer): number {
  for (let back = 1; back <= 3; back++) {
    const byte = bytes[bytes.length - back] ?? 0;
    if (byte < 0x80) break;
    if (byte >= 0xc0) return back < (byte >= 0xf0 ? 4 : byte >= 0xe0 ? 3 : 2) ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}

function decodeUtf8(bytes: Buffer): string {
  if (isAscii(bytes)) return bytes.toString('latin1');
  if (isUtf8(bytes)) return bytes.toString();
  // A replacement character that the file really holds is data.
  const parts = bytes.toString('latin1').split('\xef\xbf\xbd');
  return parts.map((part) => Buffer.from(part, 'latin1').toString().replaceAll('\ufffd', INVALID_BYTES)).join('\ufffd');
}

function decoderOf(encoding: string): { write(bytes: Buffer): string; end(): string } {
  if (encoding !== 'utf-8') {
    const decoder = iconv.getDecoder(encoding as iconv.Encoding, { stripBOM: false });
    const marked = (text = '') => (encoding.startsWith('utf-') ? text : text.replaceAll('\ufffd', INVALID_BYTES));
    let length = 0;
    return {
      write(bytes) {
        length += bytes.length;
        return marked(decoder.write(bytes));
      },
      // The decoder would drop a last code unit that is cut short.
      end: () => marked(decoder.end()) + (length % unitBytes(encoding) > 0 ? INVALID_BYTES : ''),
    };
  }
  let rest: Buffer = Buffer.alloc(0);
  return {
    write(chunk) {
      const bytes = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
      const end = endOfCharacters(bytes);
      rest = bytes.subarray(end);
      return decodeUtf8(bytes.subarray(0, end));
    },
    end: () => decodeUtf8(rest),
  };
}

export function decodeHead(head: Buffer, encoding: string): string {
  return decoderOf(encoding).write(head);
}

export async function* decode(chunks: AsyncIterable<Buffer>, encoding: string, skipBytes = 0): AsyncGenerator<string> {
  const decoder = decoderOf(encoding);
  let skip = skipBytes;
  for await (const chunk of chunks) {
    for (let at = skip; at < chunk.length; at += PIECE_BYTES) yield decoder.write(chunk.subarray(at, at + PIECE_BYTES));
    skip = Math.max(0, skip - chunk.length);
  }
  yield decoder.end();
}

export function invalidBytesReason(encoding: string): string {
  return `it has bytes that are not valid ${encoding}; if the file has another encoding, name it, as in --encoding windows-1252`;
}

export function unitBytes(encoding: string): number {
  return encoding.startsWith('utf-16') ? 2 : encoding.startsWith('utf-32') ? 4 : 1;
}

/** Whether a code unit that looks like ASCII always is. In Shift JIS or GBK it may be half of another character. */
export function keepsAscii(encoding: string): boolean {
  return /^(utf-(8|16|32)|(windows|win|cp)-?125|iso-?8859|latin|koi8|mac)/.test(encoding);
}

/** One byte for each code unit, which is the unit itself if that is ASCII. `bytes` holds whole units. */
export function unitsOf(bytes: Buffer, encoding: string): Buffer {
  const width = unitBytes(encoding);
  if (width === 1) return bytes;
  const units = Buffer.allocUnsafe(Math.floor(bytes.length / width));
  const isLittle = encoding.endsWith('le');
  for (let at = 0; at < units.length; at++) {
    units[at] = Math.min(0xff, isLittle ? bytes.readUIntLE(at * width, width) : bytes.readUIntBE(at * width, width));
  }
  return units;
}
