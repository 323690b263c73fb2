import type { Store } from '@penstock/store';
import pMap from 'p-map';
import type { SourcePlan, SourceRequest } from '../source.ts';
import { describeTimeRange } from '../time-range.ts';
import { columnsOf } from './csv/parser.ts';
import { warnOfTotals } from './csv/totals.ts';
import { estimateRecords } from './estimate.ts';
import { listed, shown } from './faults.ts';
import { InputFile } from './input-file.ts';
import { inspect } from './inspect.ts';
import { describeLayout } from './layout.ts';
import { MIB } from './limits.ts';
import { listFiles } from './listing.ts';
import {
  cutParquet,
  cutText,
  groupPieces,
  isNamedAsCompressed,
  targetWeight,
  type Weighed,
  weightOf,
} from './partitions.ts';
import { pathColumnsOf } from './path-columns.ts';
import type { Piece } from './piece.ts';
import { checkPreview, epochUnitOf, preview, sample } from './preview.ts';
import { canSplitText } from './row-start.ts';
import { isOnDisk, saveFiles } from './saved.ts';
import { parseSettings, type Settings } from './settings.ts';
import { shaperOf } from './shape.ts';

/** Other files are inspected when their partition is read, so that planning a million of them takes only a listing. */
const FILES_INSPECTED = 100;
const AT_ONCE = { concurrency: 16 };

const fileOf = (store: Store, { entry, name }: Piece) => new InputFile(store, entry, name);

async function inspected(store: Store, file: Piece, settings: Settings, lookBytes?: number): Promise<Piece> {
  const layout = file.layout ?? (await inspect(fileOf(store, file), settings, lookBytes));
  if (layout.format === 'csv') {
    // This throws if the file lacks a column that a flag names.
    shaperOf({ name: file.name, columns: columnsOf(file.name, layout.header, settings.keys) }, settings);
  }
  return { ...file, layout };
}

async function cut(store: Store, whole: Piece, settings: Settings, target: number): Promise<Weighed[]> {
  const isLarge = weightOf(whole) >= target * 1.5 && (whole.layout || !isNamedAsCompressed(whole.name));
  const file = isLarge ? await inspected(store, whole, settings) : whole;
  if (isLarge && file.layout?.format === 'parquet') {
    const { row_groups: groups } = await (await import('./parquet/rows.ts')).readFooter(fileOf(store, file));
    return cutParquet(
      file,
      groups.map((group) => Number(group.num_rows)),
      target,
    );
  }
  return isLarge && file.layout && canSplitText(file.layout)
    ? cutText(file, target)
    : [{ piece: file, weight: weightOf(file) }];
}

function describeFiles(files: Piece[], settings: Settings): string[] {
  const namesByNote = new Map<string, string[]>();
  for (const { name, layout } of files) {
    if (!layout) continue;
    const facts = [describeLayout(layout)];
    if (layout.format === 'csv') {
      columnsOf(name, layout.header, settings.keys).forEach((column, at) => {
        const spelled = layout.header[at];
        if (spelled && spelled !== column) facts.push(`${shown(spelled)} is the key ${shown(column)}`);
      });
    }
    const inPath = pathColumnsOf(name, settings).map(([column]) => column);
    if (inPath.length > 0) facts.push(`${listed(inPath)} taken from folder names`);
    const note = facts.join('; ');
    namesByNote.set(note, [...(namesByNote.get(note) ?? []), name]);
  }
  return [...namesByNote].map(
    ([note, [name, ...more]]) => `${name}${more.length > 0 ? ` and ${more.length} more` : ''}: ${note}`,
  );
}

export async function planFiles(request: SourceRequest, options: Record<string, unknown>): Promise<SourcePlan> {
  const settings = parseSettings(request, options);
  const { store, notes, files: found } = await listFiles(request.location);
  // Text that is ASCII at first may show its encoding much later, and a disk is quick to search.
  const lookBytes = (isOnDisk(store) ? 256 : 4) * MIB;
  const firstFiles = await pMap(
    found.slice(0, FILES_INSPECTED),
    (file) => inspected(store, file, settings, lookBytes),
    AT_ONCE,
  );
  const files = firstFiles.concat(found.slice(FILES_INSPECTED));

  const raw = await preview(store, firstFiles, { ...settings, types: [], time: undefined });
  if (settings.time && !settings.time.unit) {
    settings.time = { ...settings.time, unit: epochUnitOf(settings.time.column, raw.records), isUnitDetected: true };
  }
  notes.push(...describeFiles(firstFiles, settings));
  notes.push(...(await pMap(firstFiles, (file) => warnOfTotals(fileOf(store, file), file.layout), AT_ONCE)).flat());
  if (settings.time) notes.push(`Time range: ${describeTimeRange(settings.time)}`);
  notes.push(...checkPreview(await preview(store, firstFiles, settings), String(options.maxErrors ?? 0) !== '0'));
  if (firstFiles[0]?.layout?.format === 'json') {
    const unseen = settings.types
      .map(({ name }) => name)
      .filter((name) => !raw.records.some((record) => Object.hasOwn(record, name)));
    if (unseen.length > 0) notes.push(`--types names ${listed(unseen)}, which none of the first records has`);
  }

  const target = targetWeight(files, request.partitions);
  const pieces = (await pMap(files, (file) => cut(store, file, settings, target), AT_ONCE)).flat();
  const partitions = groupPieces(pieces, target, request.partitions !== undefined);
  const unsplit = pieces
    .filter(({ weight }) => weight > Math.max(4 * target, 256 * MIB))
    .map(({ piece }) => piece.name);
  if (unsplit.length > 0)
    notes.push(`Too large for one partition, but cannot be split, so each is read by one thread: ${listed(unsplit)}`);

  const bytes = files.reduce((sum, file) => sum + file.entry.bytes, 0);
  const size = bytes < MIB ? `${bytes} bytes` : `${(bytes / MIB).toFixed(1)} MiB`;
  return {
    label: `${request.location} (${files.length === 1 ? '' : `${files.length} files, `}${size})`,
    notes,
    partitions: partitions.length,
    estimatedRecords: await estimateRecords(store, files, raw),
    sample: (count) => sample(store, partitions, settings, count),
    save: (folder) => saveFiles(folder, store, partitions, settings),
  };
}
