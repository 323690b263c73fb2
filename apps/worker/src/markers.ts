import { PenstockError } from '@penstock/errors';
import type { Run } from '@penstock/run/stored';
import { readStored } from '@penstock/store';
import { z } from 'zod';

const markerSchema = z.object({ version: z.literal(1), reached: z.number().optional() });

/** Written before an attempt's first row, and again with how far it came if it lives to say so. */
export function mark(run: Run, partition: number, attempt: string, reached?: number): Promise<void> {
  return run.started(partition).put(`${attempt}.json`, JSON.stringify({ version: 1, reached }));
}

/**
 * How far the attempts at an unfinished partition came. Those that lived to say so wrote no record from `known` on;
 * one that was `killed` may have written any.
 */
export async function reachOf(run: Run, partition: number): Promise<{ known?: number; killed: boolean }> {
  const markers = run.started(partition);
  const reach: { known?: number; killed: boolean } = { killed: false };
  for await (const { key } of markers.list()) {
    const marker = await readStored(markers, key, markerSchema);
    if (!marker) throw new PenstockError('service', `${markers.url}/${key} went away while it was being read.`);
    if (marker.reached === undefined) reach.killed = true;
    else reach.known = Math.max(reach.known ?? 0, marker.reached);
  }
  return reach;
}
