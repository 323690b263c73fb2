import { setTimeout as delay } from 'node:timers/promises';
import { type Commit, type Failure, failureOf, isClerical, MANIFEST, type Run, SUCCESS } from '@penstock/run';
import type { Attempt } from './attempt.ts';
import { runClerical } from './clerical/index.ts';
import { mark, reachOf } from './markers.ts';
import type { Result } from './protocol.ts';
import type { Shift } from './shift.ts';
import { Cursor } from './supervision/cursor.ts';

const MARK_PATIENCE_MS = 2_000;
const UNKNOWN_REACH =
  'An attempt that was killed may have written later records. Remove the cause and roll back again. ' +
  'If this record always fails, --force undoes its partition up to it.';

/** Takes a leased partition to its commit record, unless it has one. */
export async function perform(shift: Shift, attempt: Attempt): Promise<{ commit: Commit } | { failure: Failure }> {
  const { task, partition, id, signal } = attempt;
  const commits = shift.run.commits(task);
  try {
    const earlier = await commits.get(partition);
    if (earlier) return { commit: earlier };
    const result = isClerical(task.step)
      ? { outcome: await runClerical(task.step, { run: shift.run, task, signal, fence: shift.fence }) }
      : await inThread(shift, attempt);
    if ('failure' in result) return result;
    // A partition that got to its end is kept, even if the worker is leaving.
    if (attempt.interruption !== 'draining' || !shift.fence.open) await shift.fence.pass(signal);
    return { commit: await commits.create(partition, id, result.outcome) };
  } catch (error) {
    if (attempt.interruption && attempt.interruption !== 'draining') await retract(shift.run, attempt).catch(() => {});
    return { failure: failureOf(error) };
  }
}

/** A worker that froze between its fence and the store may have made a file visible after a rollback removed them. */
async function retract(run: Run, { task, partition }: Attempt): Promise<void> {
  if (task.step !== 'write' && task.step !== 'commit') return;
  const { state } = await run.state();
  if (state !== 'rolling-back' && state !== 'rolled-back') return;
  const name = task.step === 'write' ? run.fileName(partition) : MANIFEST;
  if (!(await run.ownsOut())) {
    // The place was given up. Any file that this run cannot have made shows that it has a new owner.
    for await (const { key } of run.out.list()) {
      const ours = [SUCCESS, MANIFEST, run.fileName(Number(/\d+/.exec(key)?.[0] ?? 0))];
      if (!ours.includes(key)) return;
    }
  }
  await run.out.remove([SUCCESS]);
  await run.out.remove([name]);
}

async function inThread(shift: Shift, attempt: Attempt): Promise<Result> {
  const { task, partition, id } = attempt;
  let failedBefore: number | undefined;
  for (let stopAt: number | undefined; ; attempt.cursor = new Cursor()) {
    const result = await shift.inThread(attempt, stopAt);
    if ('outcome' in result) return result;
    const { failure, outOfMemory } = result;
    if (task.step === 'write' && attempt.cursor.index >= 0) {
      // Without it a rollback replays the whole partition, so it is not worth a long wait.
      const { run } = shift;
      const marking = run.written
        .get(partition)
        .then((commit) => (commit ? undefined : mark(run, partition, id, attempt.cursor.reached)))
        .catch(() => {});
      await Promise.race([marking, delay(MARK_PATIENCE_MS, undefined, { ref: false })]);
    }

    const { record, partition: failedAt = partition } = failure;
    if (task.step !== 'undo' || record === undefined || outOfMemory || attempt.interruption) return result;
    if (await shift.run.written.get(failedAt)) return result;
    // It only shared the thread. The other attempt gets past the failure, or ends the rollback.
    if (failedAt !== partition) continue;

    const { known, killed } = await reachOf(shift.run, partition);
    if (!killed || record < (known ?? 0)) return result;
    // A killed attempt cannot have passed a record that always fails. One failure does not show that it always does.
    const loadFailedHere = record === known || record === (await shift.run.state()).failure?.record;
    const force = task.request.kind === 'rollback' && task.request.force;
    if (loadFailedHere || (force && record === failedBefore)) stopAt = record;
    else if (failedBefore === undefined) failedBefore = record;
    else return { failure: { ...failure, hint: UNKNOWN_REACH } };
  }
}
