import { type BufferPool, copyBytes } from '../queue/buffers.ts';
import type { Lane } from '../queue/lane.ts';
import type { Row } from '../queue/row.ts';

/** One table's rows in a request. */
export interface Part {
  lane: Lane;
  rows: Row[];
  units: number;
}

const OPEN = '{"RequestItems":{';
const ROW_START = { put: Buffer.from('{"PutRequest":{"Item":'), delete: Buffer.from('{"DeleteRequest":{"Key":') };
const MAX_ROW_FRAME = ROW_START.delete.length + 3;

/** Lays a BatchWriteItem body out in a pooled buffer. */
export function assemble(parts: readonly Part[], pool: BufferPool): { buffer: Buffer; body: Buffer } {
  let most = OPEN.length + 2;
  for (const { lane, rows } of parts) {
    most += lane.name.length * 6 + 6;
    for (const row of rows) most += row.length + MAX_ROW_FRAME;
  }
  const buffer = pool.take(most);
  let at = 0;
  for (const { lane, rows } of parts) {
    at += buffer.write(`${at === 0 ? OPEN : ','}${JSON.stringify(lane.name)}:[`, at);
    for (const row of rows) {
      const start = ROW_START[row.operation];
      buffer.set(start, at);
      at += start.length;
      copyBytes(row.slab.buffer, row.start, row.length, buffer, at);
      at += row.length;
      buffer[at++] = 0x7d;
      buffer[at++] = 0x7d;
      buffer[at++] = 0x2c;
    }
    buffer[at - 1] = 0x5d;
  }
  buffer[at++] = 0x7d;
  buffer[at++] = 0x7d;
  return { buffer, body: buffer.subarray(0, at) };
}
