import type { Layout } from './layout.ts';
import { MIB } from './limits.ts';
import type { Piece } from './piece.ts';

/** Each file costs a request, however small it is. This also bounds the files of a partition. */
const MIN_FILE_WEIGHT = 64 * 1024;
const USUAL_COMPRESSION = 5;

/** A piece, with about how many bytes of text it stands for. */
export interface Weighed {
  piece: Piece;
  weight: number;
}

export const isNamedAsCompressed = (name: string): boolean => /\.(gz|gzip|zst|zstd)$/i.test(name);

function expansionOf(name: string, layout: Layout | undefined): number {
  const isPacked = layout
    ? layout.format === 'parquet' || layout.compression
    : isNamedAsCompressed(name) || /\.parquet$/i.test(name);
  return isPacked ? USUAL_COMPRESSION : 1;
}

export const weightOf = ({ name, layout, entry }: Piece): number => entry.bytes * expansionOf(name, layout);

/** Enough partitions to keep a fleet busy, each of seconds to a minute of work. */
export function targetWeight(files: Piece[], partitions: number | undefined): number {
  const total = files.reduce((sum, file) => sum + weightOf(file), 0);
  return partitions ? Math.max(1, total / partitions) : Math.min(64 * MIB, Math.max(8 * MIB, total / 256));
}

/** Byte ranges of about equal length. Where their records start is left to those who read them. */
export function cutText(file: Piece, target: number): Weighed[] {
  const { bytes } = file.entry;
  const count = Math.max(1, Math.round(bytes / target));
  // A multiple of four is on a code unit in any encoding.
  const edge = (at: number) => (at === count ? bytes : Math.floor((at * (bytes / count)) / 4) * 4);
  return Array.from({ length: count }, (_, at) => ({
    piece: count === 1 ? file : { ...file, range: [edge(at), edge(at + 1)] },
    weight: bytes / count,
  }));
}

export function cutParquet(file: Piece, groupRows: number[], target: number): Weighed[] {
  const rowWeight = weightOf(file) / (groupRows.reduce((sum, rows) => sum + rows, 0) || 1);
  const groups = groupRows.map((rows, at) => ({ at, weight: rows * rowWeight }));
  return runsOf(groups, target).map((run) => {
    const first = run[0]?.at ?? 0;
    return {
      piece: { ...file, range: [first, first + run.length] },
      weight: run.reduce((sum, { weight }) => sum + weight, 0),
    };
  });
}

/** Neighbours, grouped so that each group's weight is as near to the target as it can be. Never no group. */
function runsOf<T extends { weight: number }>(items: T[], target: number): T[][] {
  let run: T[] = [];
  const runs = [run];
  let weight = 0;
  for (const item of items) {
    if (run.length > 0 && weight + item.weight / 2 > target) {
      run = [];
      runs.push(run);
      weight = 0;
    }
    run.push(item);
    weight += item.weight;
  }
  return runs;
}

export function groupPieces(pieces: Weighed[], target: number, isCountGiven: boolean): Piece[][] {
  const costed = isCountGiven
    ? pieces
    : pieces.map(({ piece, weight }) => ({ piece, weight: Math.max(weight, MIN_FILE_WEIGHT) }));
  return runsOf(costed, target).map((run) => run.map(({ piece }) => piece));
}
