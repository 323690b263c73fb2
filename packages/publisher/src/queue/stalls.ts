import { describeCause } from '../errors.ts';
import { classify } from '../transport/failure.ts';
import type { Account } from './account.ts';
import type { Lane } from './lane.ts';
import type { Queue } from './queue.ts';
import type { Row } from './row.ts';

/**
 * Lets `elapsedMs` pass, and stops each writer that has had no acknowledgement for `stallTimeoutMs` while a row of
 * its own, or that row's whole table, made no progress. Waiting in line at a table that moves is no stall.
 */
export function stopStalledWriters(queue: Queue, busy: Set<Account>, elapsedMs: number, stallTimeoutMs: number): void {
  for (const lane of queue.lanes) {
    if (lane.isEmpty) lane.progressAt = lane.clockMs;
    else if (!lane.gate.held) lane.clockMs += elapsedMs;
  }
  let anyIdle = false;
  for (const account of busy) {
    account.idleMs += elapsedMs;
    if (account.pending === 0 || account.stopped) busy.delete(account);
    else if (account.idleMs > stallTimeoutMs) anyIdle = true;
  }
  if (!anyIdle) return;
  for (const lane of queue.lanes) {
    const isStuck = (row: Row) =>
      row.account.idleMs > stallTimeoutMs &&
      (lane.clockMs - lane.progressAt > stallTimeoutMs ||
        (row.failedAt >= 0 && lane.clockMs - row.failedAt > stallTimeoutMs));
    const stuck = lane.gate.held ? [] : [...lane].filter(isStuck);
    if (stuck.length > 0) queue.stopAll(stuck, { ...stallOf(lane, stallTimeoutMs), culprits: stuck.slice(0, 100) });
  }
}

function stallOf({ name, lastCause: cause }: Lane, stallTimeoutMs: number) {
  const why = cause === undefined ? 'no answer' : describeCause(cause);
  const message = `No progress on table ${name} for ${stallTimeoutMs / 1000} s (last cause: ${why})`;
  return { reason: 'stalled', message, table: name, cause, code: cause ? classify(cause).code : undefined } as const;
}
