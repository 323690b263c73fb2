import type { LineTable } from './format.ts';

const DIGITS = new Int8Array(128);
for (const [value, digit] of [...'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/'].entries()) {
  DIGITS[digit.charCodeAt(0)] = value;
}

/** Keeps the part of a source map that is about `files`: the rest is some hundred kilobytes about libraries. */
export function lineTableOf(map: { sources: string[]; mappings: string }, files: string[]): LineTable {
  const fileOf = map.sources.map((source) => files.indexOf(decodeSource(source, files)));
  const lines: LineTable['lines'] = {};
  let source = 0;
  let line = 1;
  let column = 1;
  for (const [at, segments] of map.mappings.split(';').entries()) {
    let bundleColumn = 1;
    for (const segment of segments === '' ? [] : segments.split(',')) {
      const steps = decodeSegment(segment);
      bundleColumn += steps[0] ?? 0;
      source += steps[1] ?? 0;
      line += steps[2] ?? 0;
      column += steps[3] ?? 0;
      const file = fileOf[source] ?? -1;
      if (file < 0 || steps.length < 4) continue;
      const places = lines[at + 1] ?? [];
      places.push([bundleColumn, file, line, column]);
      lines[at + 1] = places;
    }
  }
  return { files, lines };
}

/** Sources are URLs, in which some characters of a file's name are escaped. */
function decodeSource(source: string, files: string[]): string {
  return files.includes(source) ? source : source.replace(/(%[0-9A-F]{2})+/g, (run) => decodeURIComponent(run));
}

/** Base64 VLQ: five bits a digit, a sixth to go on, and the sign in the lowest bit. */
function decodeSegment(segment: string): number[] {
  const numbers: number[] = [];
  for (let at = 0, value = 0, shift = 0; at < segment.length; at++) {
    const digit = DIGITS[segment.charCodeAt(at)] ?? 0;
    value |= (digit & 31) << shift;
    shift += 5;
    if (digit & 32) continue;
    numbers.push(value & 1 ? -(value >>> 1) : value >>> 1);
    value = shift = 0;
  }
  return numbers;
}
