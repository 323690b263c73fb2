import { PenstockError } from '@penstock/errors';
import type { Store } from '@penstock/store';
import { Records } from '../files/batches.ts';
import { interleave } from '../files/interleave.ts';
import type { Batch, ReadContext, Source } from '../source.ts';
import { readSaved } from '../stored.ts';
import { Connection } from './connection.ts';
import { withRetries } from './failure.ts';
import { placeOf, recordMaker } from './records.ts';
import { readSlice, sliceKey, writeSlice } from './slice-file.ts';
import { type Row, type Spec, specSchema } from './spec.ts';
import { selectSlice } from './statement.ts';

const REJECT_CHARACTERS = 1000;

async function copy(folder: Store, spec: Spec, slice: number, context: ReadContext): Promise<void> {
  // In this order: another attempt may copy the slice and use it at any moment.
  if ((await context.wasUsed?.()) && !(await folder.stat(sliceKey(slice)))) {
    throw new PenstockError('failed', `${folder.url}/${sliceKey(slice)} is gone, and the run has used it`, {
      hint: 'Restore the file. The database may no longer hold what the run wrote.',
    });
  }
  const attempt = async () => {
    // Another attempt may have made the copy while this one waited for its turn.
    if (await folder.stat(sliceKey(slice))) return;
    const password = process.env.PENSTOCK_SOURCE_PASSWORD || undefined;
    const connection = await Connection.open(spec.address, password, context.signal);
    try {
      await writeSlice(folder, slice, connection.stream(selectSlice(spec, slice), spec.columns));
    } finally {
      await connection.close();
    }
  };
  await withRetries(() => context.withConnection(spec.maxConnections, attempt), context.signal);
}

async function* replay(folder: Store, spec: Spec, slice: number, context: ReadContext): AsyncGenerator<Records> {
  const recordOf = recordMaker(spec);
  for await (const { rows, characters } of readSlice(folder, slice, context.signal)) {
    const batch = new Records();
    const place = async (at: number) => placeOf(spec, rows[at] ?? []);
    for (let at = 0; at < rows.length; at++) {
      const row = rows[at] as Row;
      const record = recordOf(row);
      if (typeof record === 'string') {
        const text = JSON.stringify(row).slice(0, REJECT_CHARACTERS);
        await context.reject({ where: placeOf(spec, row), reason: record, text });
      } else {
        batch.add(record, place, at, characters / rows.length);
      }
    }
    if (batch.records.length > 0) yield batch;
  }
}

async function* read(folder: Store, spec: Spec, slice: number, context: ReadContext): AsyncGenerator<Batch> {
  if (!Number.isInteger(slice) || slice < 0 || slice > spec.cuts.length) throw new Error(`There is no slice ${slice}`);
  if (spec.empty) return;
  if (!(await folder.stat(sliceKey(slice)))) await copy(folder, spec, slice, context);
  const batches = replay(folder, spec, slice, context);
  // A rows function hides the target's partition key. It is most often made from the start of the source's own.
  const [key] = spec.keys.length > 0 ? spec.keys : spec.primaryKey.map((name) => ({ name, type: 'S' as const }));
  yield* key ? interleave(batches, key) : batches;
}

/** A slice is asked of the database once. Every reading, the first too, is of its copy in the folder. */
export async function openSql(folder: Store): Promise<Source> {
  const spec = await readSaved(folder, 'source.json', specSchema);
  return { read: (slice, context) => read(folder, spec, slice, context) };
}
