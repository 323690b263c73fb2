import { isAscii } from 'node:buffer';
import { badInput } from '@penstock/errors';
import { ByteReader } from './byte-reader.ts';
import { type Compression, compressionOf, contentOf } from './compression.ts';
import { detectCsv } from './csv/detect.ts';
import {
  byteOrderMark,
  canonicalEncoding,
  decodeHead,
  guessEncoding,
  INVALID_BYTES,
  invalidBytesReason,
  unitBytes,
  unitsOf,
  unmarkedUtf16,
} from './encoding.ts';
import type { InputFile } from './input-file.ts';
import { detectJson } from './json/detect.ts';
import type { Layout } from './layout.ts';
import { MIB } from './limits.ts';
import { pathColumnsOf } from './path-columns.ts';
import type { Format, Settings } from './settings.ts';

const HEAD_BYTES = 256 * 1024;

const FOREIGN: [magic: RegExp, what: string, advice: string][] = [
  [/^504b0304/, 'a zip archive or an Excel workbook', 'Unpack it, or save the sheet as CSV.'],
  [/^d0cf11e0/, 'an Excel workbook', 'Save the sheet as CSV.'],
  [/^425a683.314159/, 'compressed with bzip2', 'Decompress it, or use gzip or zstd.'],
  [/^fd377a585a/, 'compressed with xz', 'Decompress it, or use gzip or zstd.'],
  [/^(04224d18|ff060000734e|82534e41)/, 'compressed with LZ4 or Snappy', 'Decompress it, or use gzip or zstd.'],
  [/^4f626a01/, 'Avro', 'Convert it to Parquet or JSON Lines.'],
  [/^4f5243[01]/, 'ORC', 'Convert it to Parquet or JSON Lines.'],
  [/^(e00100ea|24696f6e5f)/, 'Amazon Ion', 'Export the table as DynamoDB JSON.'],
  [/^50415231/, 'Parquet inside gzip or zstd', 'Decompress it: Parquet is read by seeking.'],
  [/^.{514}757374617(200|220)/, 'a tar archive', 'Unpack it, and import the folder.'],
];

function formatByName(name: string): Format | undefined {
  const extension = /\.(\w+)$/.exec(name.toLowerCase().replace(/\.(gz|gzip|zst|zstd)$/, ''))?.[1] ?? '';
  if (['jsonl', 'ndjson', 'json'].includes(extension)) return 'json';
  if (extension === 'tab') return 'tsv';
  return extension === 'csv' || extension === 'tsv' || extension === 'parquet' ? extension : undefined;
}

/** Text may hold a stray control character, but not one in every twenty bytes. */
function isBinary(head: Buffer): boolean {
  const start = head.subarray(0, 1024);
  return start.filter((byte) => byte < 9 || (byte > 13 && byte < 26)).length > 2 + start.length / 20;
}

/** The first line end that is not within a quoted cell. */
function newlineOf(text: string): '\n' | '\r' {
  for (const [, end] of text.matchAll(/(?<=^|[,;\t|])(?:"[^"]*")+|(\r+\n|\n|\r)/g))
    if (end) return end === '\r' ? '\r' : '\n';
  return text.includes('\r') && !text.includes('\n') ? '\r' : '\n';
}

/** The first bytes that are not ASCII, which are the first that tell encodings apart. */
async function tellingSample(content: ByteReader, lookBytes: number): Promise<[Buffer, isWhole: boolean]> {
  for (let seen = 0; ; seen += HEAD_BYTES) {
    const bytes = await content.peek(2 * HEAD_BYTES);
    const isWhole = bytes.length < 2 * HEAD_BYTES;
    if (isWhole || seen >= lookBytes || !isAscii(bytes.subarray(0, HEAD_BYTES))) {
      return [bytes.subarray(0, 2 * HEAD_BYTES), isWhole];
    }
    await content.take(HEAD_BYTES);
  }
}

async function readHead(file: InputFile, compression: Compression | undefined, settings: Settings, lookBytes: number) {
  const content = new ByteReader(contentOf(file, compression));
  try {
    const head = (await content.peek(HEAD_BYTES)).subarray(0, HEAD_BYTES);
    const foreign = FOREIGN.find(([magic]) => magic.test(head.toString('hex', 0, 264)));
    if (foreign) throw badInput(`${file.name} is ${foreign[1]}, which cannot be imported`, foreign[2]);
    const mark = byteOrderMark(head);
    let encoding = mark?.encoding ?? (settings.encoding && canonicalEncoding(settings.encoding, head));
    encoding ??= unmarkedUtf16(head);
    if (!encoding && !settings.format && isBinary(head)) {
      throw badInput(`${file.name} is neither text nor Parquet`, 'If it is text, give --format and --encoding.');
    }
    encoding ??= guessEncoding(file.name, ...(await tellingSample(content, lookBytes)));
    return {
      head: head.subarray(mark?.bytes),
      markBytes: mark?.bytes ?? 0,
      encoding,
      isWhole: head.length < HEAD_BYTES,
    };
  } finally {
    await content.close();
  }
}

/** Finds how a file is written. The content counts for more than the name, and a flag for more than either. */
export async function inspect(file: InputFile, settings: Settings, lookBytes = MIB): Promise<Layout> {
  const magic = await file.slice(0, 5);
  const named = formatByName(file.name);
  const compression = compressionOf(magic);
  const isParquet = magic.toString('latin1', 0, 4) === 'PAR1' || (named === 'parquet' && !compression);
  if (settings.format ? settings.format === 'parquet' : isParquet) return { format: 'parquet' };

  const look = compression ? Math.min(lookBytes, 8 * MIB) : lookBytes;
  const { head, markBytes, encoding, isWhole } = await readHead(file, compression, settings, look);
  const text = decodeHead(head, encoding);
  const newline = newlineOf(text);
  const common = { compression, encoding, newline, start: markBytes, firstLine: 1 } as const;

  const looksLikeJson = /^\s*(\[\s*)?\{\s*["}]|^\s*\[\s*\]\s*$/.test(text);
  const format = settings.format ?? (looksLikeJson ? 'json' : (named ?? 'csv'));
  if (format !== 'csv' && format !== 'tsv') {
    return { format: 'json', ...common, ...detectJson(text, newline, settings.format) };
  }
  const inPath = pathColumnsOf(file.name, settings).map(([name]) => name);
  const keys = settings.keys.filter((key) => !inPath.includes(key.name));
  const { lines, ...csv } = detectCsv({ name: file.name, text, isWhole, newline, format }, { ...settings, keys });
  if (csv.header.some((name) => name.includes(INVALID_BYTES))) {
    throw badInput(`The header of ${file.name} cannot be read: ${invalidBytesReason(encoding)}`);
  }
  const units = unitsOf(head, encoding);
  let end = 0;
  for (let line = 0; line < lines; line++) end = units.indexOf(newline, end) + 1 || units.length;
  if (end === units.length && !isWhole && !text.endsWith(newline)) {
    throw badInput(`${file.name}: the lines above the records do not end within 256 KiB`, 'Remove them from the file.');
  }
  return { format: 'csv', ...common, ...csv, start: markBytes + end * unitBytes(encoding), firstLine: lines + 1 };
}
