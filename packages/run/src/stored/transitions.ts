import { randomBytes } from 'node:crypto';
import type { Spec } from './spec.ts';
import { addCounts, type Counts, type Failure, type Finding, type Request, type RunState, type Task } from './state.ts';
import { firstStep, type Known, nextStep } from './steps.ts';

const token = (): string => randomBytes(5).toString('hex');

function newTask(spec: Spec, request: Request, known: Known): Task {
  const first = firstStep(spec, request, known);
  // Records that are paired by index are compared only as far as both runs go.
  const surplus = spec.count - (known.other?.count ?? 0);
  const unpaired = { onlyInFirst: Math.max(0, surplus), onlyInSecond: Math.max(0, -surplus) };
  return {
    id: `${request.kind}-${token()}`,
    request,
    startedAt: new Date().toISOString(),
    ...first,
    pass: token(),
    phase: 'active',
    finished: false,
    counts: first.step === 'diff' ? unpaired : {},
    examples: [],
  };
}

export function initial(spec: Spec, settings: Pick<RunState, 'caps' | 'maxErrors'>): RunState {
  const task = newTask(spec, { kind: 'load' }, { journaled: false });
  const empty = { journaled: false, written: {}, activity: {}, left: 0 };
  return { version: 1, sequence: 0, at: spec.createdAt, state: 'running', ...settings, ...empty, task };
}

/** Starts a task on a run that is at rest, or takes up the same one where it was stopped. */
export function begun(spec: Spec, before: RunState, request: Request, other?: Spec): RunState {
  const same = !before.task.finished && JSON.stringify(before.task.request) === JSON.stringify(request);
  const task: Task = same
    ? { ...before.task, pass: token(), phase: 'active', failure: undefined }
    : newTask(spec, request, { ...before, other });
  if (request.kind === 'load') return { ...before, state: 'running', failure: undefined, endedAt: undefined, task };
  return { ...before, state: request.kind === 'rollback' ? 'rolling-back' : before.state, task };
}

/** Stops the task. Only a load's end shows in the run's state: a stopped rollback is still `rolling-back`. */
export function stopped(before: RunState, why: 'paused' | 'cancelled' | Failure): RunState {
  const failure = typeof why === 'string' ? undefined : why;
  const task: Task = { ...before.task, phase: 'closing', failure };
  if (task.request.kind !== 'load') return { ...before, task };
  const state = typeof why === 'string' ? why : 'failed';
  return { ...before, state, failure, endedAt: new Date().toISOString(), task };
}

/** Moves past a step whose partitions are all committed. */
export function advanced(spec: Spec, before: RunState, sums: Counts, examples: Finding[]): RunState {
  const { request, step } = before.task;
  const after = { ...before, journaled: before.journaled || step === 'journal' };
  if (step === 'withdraw') after.withdrawn = true;
  if (step === 'write') {
    after.written = sums;
    if ((sums.rejected ?? 0) > before.maxErrors)
      return stopped(after, tooManyRejects(spec, sums.rejected ?? 0, before));
  }
  const counts = request.kind === 'load' ? {} : addCounts({ ...before.task.counts }, sums);
  const next = nextStep(spec, request, step, counts);
  if (next) return { ...after, task: { ...before.task, ...next, counts, pass: token() } };

  after.task = { ...before.task, counts, examples, phase: 'closing', finished: true };
  if (request.kind === 'load') return { ...after, state: 'completed', endedAt: new Date().toISOString() };
  if (request.kind !== 'rollback') return after;
  const undone = before.undone ?? { task: before.task.id, lists: counts.lists ?? 0 };
  return { ...after, state: 'rolled-back', left: counts.left ?? 0, undone };
}

/** Records that no attempt can write any more. An atomic run that did not complete turns back here. */
export function closed(
  spec: Spec,
  before: RunState,
  sums: Pick<RunState, 'written' | 'activity'>,
  untidy?: Failure,
): RunState {
  const after: RunState = { ...before, ...sums, task: { ...before.task, phase: 'closed', untidy } };
  const lost = after.state === 'failed' || after.state === 'cancelled';
  if (!spec.atomic || !lost) return after;
  const turned = begun(spec, after, { kind: 'rollback', force: false });
  return { ...turned, task: { ...turned.task, automatic: true } };
}

export function tooManyRejects(spec: Spec, rejected: number, { maxErrors }: Pick<RunState, 'maxErrors'>): Failure {
  return {
    kind: 'input',
    message: `At least ${rejected} records were rejected, more than --max-errors ${maxErrors}.`,
    hint: `\`penstock resume ${spec.runId} --max-errors N\` goes on with a higher limit.`,
  };
}
