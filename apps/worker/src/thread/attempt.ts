import type { Writer } from '@penstock/publisher';
import type { Task } from '@penstock/run/stored';
import type { Cursor } from '../supervision/cursor.ts';
import type { Workshop } from './workshop.ts';

/** One try at one partition of a step. */
export interface Attempt {
  id: string;
  task: Task;
  partition: number;
  stopAt?: number | undefined;
  cursor: Cursor;
  signal: AbortSignal;
  shop: Workshop;
}

/** Runs `work`, and discards whatever it has not finished by the time it returns or throws. */
export async function discarding<Value>(
  unfinished: ({ abort(): Promise<void> } | undefined)[],
  work: () => Promise<Value>,
): Promise<Value> {
  try {
    return await work();
  } finally {
    await Promise.all(unfinished.map((each) => each?.abort()));
  }
}

/** A writer whose queued rows are dropped the moment that the attempt is stopped. */
export function writerFor({ shop, signal }: Attempt): Writer {
  signal.throwIfAborted();
  const writer = shop.publisher.writer();
  signal.addEventListener('abort', () => void writer.abort(), { once: true });
  return writer;
}
