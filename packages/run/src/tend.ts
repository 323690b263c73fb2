import { setTimeout as delay } from 'node:timers/promises';
import { PenstockError } from '@penstock/errors';
import type { Fleet } from './live/fleet.ts';
import type { Ledger, LedgerView } from './live/ledger.ts';
import { where } from './stored/commits.ts';
import { empty, type Run } from './stored/run.ts';
import { type Commit, failureOf, type RunState, type Task } from './stored/state.ts';
import { advanced, closed } from './stored/transitions.ts';

const QUIET_DEADLINE_MS = 120_000;

/**
 * Brings a run forward from whatever the store says: enqueues what is unfinished, moves past a finished step, or
 * tidies up after a task. Any process may call it at any time, several at once, and may die in the middle of it.
 */
export async function tend(fleet: Fleet, run: Run, { atRest = false } = {}): Promise<RunState> {
  const ledger = fleet.ledger(run.id);
  for (let failedAt: number | undefined; ; ) {
    const state = await run.state();
    if (state.task.phase === 'closed') {
      await ledger.clear(state);
      return state;
    }
    await ledger.mirror(run.spec, state, atRest);
    try {
      if (state.task.phase === 'closing') await close(fleet, run, state);
      else if (!(await advance(fleet, run, state.task))) return state;
    } catch (error) {
      // Another process that tends the run may have tidied away what this one was reading or writing.
      if (failedAt === state.sequence) throw error;
      failedAt = state.sequence;
    }
  }
}

/** Copies a state to Redis. If the task has closed meanwhile, the copy must not outlive it. */
export async function announce(fleet: Fleet, run: Run, state: RunState): Promise<void> {
  const ledger = fleet.ledger(run.id);
  await ledger.mirror(run.spec, state);
  const now = await run.state();
  if (now.task.phase === 'closed') await ledger.clear(now);
}

/** True if the step is over, and there is more to tend. */
async function advance(fleet: Fleet, run: Run, task: Task): Promise<boolean> {
  const ledger = fleet.ledger(run.id);
  const commits = run.commits(task);
  const finished = await commits.finished(task.partitions);
  const unfinished = where(finished, (flag) => !flag);
  await fleet.queues.add(run.spec, task, unfinished, async () => isCurrent(await run.state(), task));
  const view = await reconcile(run, ledger, task, finished);
  if (!view) return true;
  if ((view.sums.partitions ?? 0) < task.partitions) return !isCurrent(await run.state(), task);
  // Partitions may have finished since the listing, but only the store's word ends a step.
  if (finished.includes(0) && (await commits.finished(task.partitions)).includes(0)) return false;

  const examples = (task.step === 'report' && (await commits.get(0))?.examples) || [];
  await run.update((state) => (isCurrent(state, task) ? advanced(run.spec, state, view.sums, examples) : undefined));
  return true;
}

export function isCurrent(state: RunState, task: Pick<Task, 'pass'>): boolean {
  return state.task.pass === task.pass && state.task.phase === 'active';
}

/** Adds the commit records that the ledger lacks. Undefined if Redis has moved on, or was wiped meanwhile. */
async function reconcile(run: Run, ledger: Ledger, task: Task, finished: Uint8Array): Promise<LedgerView | undefined> {
  const recorded = await ledger.finished(task.partitions);
  const unrecorded = where(finished, (flag, partition) => flag === 1 && !recorded[partition]);
  let batch: Commit[] = [];
  for await (const commit of run.commits(task).read(unrecorded)) {
    if (batch.push(commit) < 200) continue;
    await ledger.record(task.pass, batch);
    batch = [];
  }
  await ledger.record(task.pass, batch);
  const view = await ledger.read();
  if (view?.pass === task.pass) return view;
  if (view && view.sequence > (await run.state()).sequence) {
    throw new PenstockError('failed', `Redis knows another run named ${run.id}, from another store.`, {
      hint: 'Give each store its own Redis database.',
    });
  }
  return undefined;
}

async function close(fleet: Fleet, run: Run, state: RunState): Promise<void> {
  const { task } = state;
  const ledger = fleet.ledger(run.id);
  const stillClosing = (now: RunState): boolean => now.task.pass === task.pass && now.task.phase === 'closing';
  if (!task.finished) {
    // The job that failed stays, for people to look at.
    const failed = task.failure?.partition;
    const unfinished = where(await ledger.finished(task.partitions), (flag, at) => !flag && at !== failed);
    await fleet.queues.drop(run.spec, task, unfinished);
  }

  const deadline = Date.now() + QUIET_DEADLINE_MS;
  let view = await ledger.read();
  for (; view?.pass === task.pass && view.leases > 0; view = await ledger.read()) {
    if (Date.now() > deadline) {
      throw new PenstockError('service', `${view.leases} attempts of run ${run.id} have not stopped in two minutes.`, {
        hint: 'Stop the workers that hold them, and try again.',
      });
    }
    await delay(50);
  }
  if (view?.pass !== task.pass || !stillClosing(await run.state())) return;

  if (task.step === 'write') {
    view = await reconcile(run, ledger, task, await run.written.finished(task.partitions));
    if (!view) return;
  }
  const sums = { written: task.step === 'write' ? view.sums : state.written, activity: view.activity };
  const tidyUp = (): Promise<void> => tidy(run, state, async () => stillClosing(await run.state()));
  // A first failure may come of another process tidying too. No guarantee rests on it, so a second is only reported.
  const untidy = await tidyUp()
    .catch(tidyUp)
    .then(() => undefined, failureOf);
  await run.update((now) => (stillClosing(now) ? closed(run.spec, now, sums, untidy) : undefined));
}

async function tidy(run: Run, state: RunState, stillClosing: () => Promise<boolean>): Promise<void> {
  const { task } = state;
  // Only the latest task can be taken up again. Listed before the check, so that none is a later one's.
  const tasks = (await run.scratch().folders()).filter((id) => task.finished || id !== task.id);
  if (!(await stillClosing())) return;
  const spent = tasks.map((id) => run.scratch().at(id));
  // Once every partition has a commit record, the markers add nothing.
  if (state.state === 'completed') spent.push(run.started());
  for (const folder of spent) await empty(folder);
  const ownsOut = run.spec.out && (await run.ownsOut());
  // Another process may have closed the task by now, and the uploads may be those of the next one.
  if (await stillClosing()) await Promise.all([run.folder.sweep(), ownsOut && run.out.sweep()]);
}
