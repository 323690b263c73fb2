import { PenstockError } from '@penstock/errors';
import type { Run } from '@penstock/run/stored';
import { readStored } from '@penstock/store';
import { z } from 'zod';

const markerSchema = z.object({ version: z.literal(1), reached: z.number().optional() });

/** Written before an attempt's first row, and again with how far it came if it lives to say so. */
export function mark(run: Run, partition: number, attempt: string, reached?: number): Promise<void> {
  return run.started(partition).put(`${attempt}.json`, JSON.stringify({ version: 1, reached }));
}

/** No attempt at this unfinished partition wrote a record from this index on: a rollback leaves those keys alone. */
export async function reachedBy(run: Run, partition: number): Promise<number> {
  const markers = run.started(partition);
  let furthest = 0;
  for await (const { key } of markers.list()) {
    const marker = await readStored(markers, key, markerSchema);
    if (!marker) throw new PenstockError('service', `${markers.url}/${key} went away while it was being read.`);
    furthest = Math.max(furthest, marker.reached ?? Number.POSITIVE_INFINITY);
  }
  return furthest;
}
