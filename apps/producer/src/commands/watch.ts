import { messageOf, PenstockError } from '@penstock/errors';
import { type Fleet, listRuns, type Run, type Snapshot, snapshot, type Task } from '@penstock/run';
import pMap from 'p-map';
import { follow, loadEnded } from '../follow.ts';
import type { Action } from '../program.ts';
import type { Session } from '../session.ts';
import { columns, figure } from '../terminal/figures.ts';
import { ProgressLine } from '../terminal/progress.ts';
import { codeOfFailure, show } from './outcome.ts';

/** A run at rest needs no Redis. */
async function fleetOf(session: Session, run: Run): Promise<Fleet | undefined> {
  return (await run.state()).task.phase === 'closed' ? undefined : session.runningFleet(run.id);
}

export const status: Action = async (session, runId = '') => {
  const run = await session.run(runId);
  const { watch } = session.flags;
  const fleet = await fleetOf(session, run).catch((error: unknown) => {
    if (watch || !(error instanceof PenstockError) || error.kind !== 'service') throw error;
    session.terminal.warn(`${error.message}\nThis is what the store says.`);
    return undefined;
  });
  const { task } = await run.state();
  // A private Redis ends with the command that works on the run, so a watcher must not wait for more.
  const until: typeof loadEnded = (now) =>
    task.request.kind === 'load' && session.redisUrl ? loadEnded(now) : !now.progress;
  const now =
    watch && fleet ? await follow(session, run, fleet, { until, watching: true }) : await snapshot(run, fleet);
  if (now.progress?.redis === 'ok') session.terminal.say(new ProgressLine().next(now, now.progress));
  show(session, run, now);
  if (!watch) return 0;
  if (session.interrupted.aborted) return 130;
  if (succeeded(task, now)) return 0;
  // After a check or a rollback that came to its end, the error is that of the load before it.
  return now.state.task.finished && !now.state.task.automatic ? 1 : codeOfFailure(now.status.error);
};

/** As the command that started the task would judge it. An atomic run's own rollback is the end of a lost load. */
function succeeded({ id, request, automatic }: Task, { status, state }: Snapshot): boolean {
  if (request.kind === 'load') return status.state === 'completed';
  if (request.kind === 'rollback') return !automatic && status.state === 'rolled-back' && status.left === 0;
  return state.task.id === id && status.check?.ok === true;
}

export const runs: Action = async (session) => {
  const { store, terminal } = session;
  const all = await listRuns(store, (runId, error) => terminal.warn(`${runId}: ${messageOf(error)}`));
  const statusOf = async (run: Run) => (await snapshot(run, await fleetOf(session, run).catch(() => undefined))).status;
  const statuses = await pMap(all, statusOf, { concurrency: 8 });
  const rows = statuses.map(({ runId, state, records, partitions, createdAt, name }) => [
    runId,
    state,
    figure(records),
    `${figure(partitions.done)}/${figure(partitions.total)}`,
    createdAt.slice(0, 16).replace('T', ' '),
    name,
  ]);
  const table = columns([['RUN', 'STATE', 'RECORDS', 'PARTITIONS', 'STARTED (UTC)', 'OF'], ...rows]);
  const none = [`There are no runs in ${store.url}. To make one: ${session.suggest('run foo --count 1000 --local')}`];
  terminal.result({ runs: statuses }, rows.length > 0 ? table : none);
  return 0;
};
