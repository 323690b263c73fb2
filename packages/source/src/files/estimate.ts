import type { Store } from '@penstock/store';
import { type Compression, contentOf } from './compression.ts';
import { InputFile } from './input-file.ts';
import { MIB } from './limits.ts';
import type { Piece } from './piece.ts';
import type { Preview } from './preview.ts';

/** How many times larger the start of a file is once decompressed. */
async function expansionOf(store: Store, { entry, name }: Piece, compression: Compression): Promise<number> {
  const bytes = Math.min(entry.bytes, MIB / 2);
  let expanded = 0;
  try {
    for await (const chunk of contentOf(new InputFile(store, { ...entry, bytes }, name), compression)) {
      expanded += chunk.length;
      if (expanded > 64 * MIB) break;
    }
  } catch {
    // The stream was cut short on purpose. Real damage is reported by the partition that reads it.
  }
  return expanded / bytes;
}

/** Exact for a small source or one with a manifest, and otherwise scaled from its start. It ignores the time range. */
export async function estimateRecords(store: Store, files: Piece[], start: Preview): Promise<number> {
  const sum = (count: (file: Piece) => number) => files.reduce((total, file) => total + count(file), 0);
  if (files.every((file) => file.records !== undefined)) return sum((file) => file.records ?? 0);
  const bytes = sum((file) => file.entry.bytes);
  if (start.isComplete) return Math.round((start.seen * bytes) / sum((file) => (file.layout ? file.entry.bytes : 0)));

  const largest = files.reduce((best, file) => (file.layout && file.entry.bytes > best.entry.bytes ? file : best));
  const { entry, name, layout } = largest;
  if (layout?.format === 'parquet') {
    const footer = await (await import('./parquet/rows.ts')).readFooter(new InputFile(store, entry, name));
    return Math.round((Number(footer.num_rows) * bytes) / entry.bytes);
  }
  const expansion = layout?.compression ? await expansionOf(store, largest, layout.compression) : 1;
  return Math.max(start.seen, Math.round((bytes * expansion) / start.meanSize) || 0);
}
