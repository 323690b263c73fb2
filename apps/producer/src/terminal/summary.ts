import { type Check, describeLimit, type Finding, type Run, type Snapshot, type Task } from '@penstock/run';
import type { Session } from '../session.ts';
import { describeError } from './errors.ts';
import { columns, counted, duration, figure, percent, size } from './figures.ts';

/** A limit says little about a run that was over before it reached its pace. */
const WORTH_A_LIMIT_SECONDS = 5;

export function facts(rows: (string[] | false | undefined)[]): string[] {
  return columns(rows.filter((row) => Array.isArray(row))).map((line) => `  ${line}`);
}

/** The verdict, the totals, where the output is, and what to do next. */
export function summarize(session: Session, run: Run, { status, state, progress }: Snapshot): string[] {
  const { runId, partitions, records, rows, bytes, rejected, error } = status;
  const seconds = (Date.parse(status.endedAt ?? new Date().toISOString()) - Date.parse(status.createdAt)) / 1000;
  const gone = status.state === 'rolled-back';
  const limit =
    progress?.limit ?? (status.limitedBy && seconds > WORTH_A_LIMIT_SECONDS ? { by: status.limitedBy } : undefined);
  const limited = limit && describeLimit(limit);
  const cap = status.maxWcu.default;
  const idle = progress?.redis === 'orphaned';
  const next = {
    running: idle ? [`resume ${runId}`] : [`status ${runId} --watch`],
    completed: [`verify ${runId}`, `rollback ${runId}`],
    'rolling-back': progress && !idle ? [`status ${runId} --watch`] : [`resume ${runId}`],
    'rolled-back': state.left > 0 ? [`rollback ${runId} --force`] : [],
  }[status.state as string] ?? [`resume ${runId}`, `rollback ${runId}`];

  const verdict = { completed: `completed in ${duration(seconds)}`, failed: 'failed', 'rolled-back': 'is rolled back' };
  return [
    `Run ${runId} ${{ ...verdict }[status.state as string] ?? `is ${status.state.replace('-', ' ')}`}.`,
    ...(error ? describeError(error) : []),
    ...(idle
      ? ['No Redis that this command can see knows the run. If a fleet has it, give --redis; if not, resume it.']
      : []),
    ...facts([
      !gone && ['partitions', `${figure(partitions.done)} of ${figure(partitions.total)}`],
      !gone && ['records', figure(records) + (bytes > 0 ? ` (${size(bytes)})` : '')],
      !gone && ['rows', `${figure(rows)} (${counted(status.writeUnits, 'write unit')})`],
      rejected > 0 && ['rejected', `${figure(rejected)}, with their reasons in ${run.rejects.url}`],
      state.left > 0 && ['left', `${counted(state.left, 'row')}, listed in ${run.reports.url}`],
      status.check && [status.check.kind, describeCheck(status.check)],
      cap !== undefined && ['cap', `${figure(cap)} write units a second`],
      progress && !idle && ['workers', figure(progress.workers)],
      limited && !gone && !error && ['limited by', `${limited.cause}. ${limited.remedy}`],
      !gone && ['output', status.out],
      ...next.map((words, at) => [at === 0 ? 'next' : '', session.suggest(words)]),
    ]),
  ];
}

function describeCheck(check: Check): string {
  if (!check.finished) return 'not finished';
  const found: [number, string][] = [
    [check.missing, 'missing'],
    [check.different, 'different'],
    [check.badFiles, check.badFiles === 1 ? 'bad file' : 'bad files'],
    [check.onlyInFirst, 'only in this run'],
    [check.onlyInSecond, 'only in the other'],
    [check.repaired + check.repairedFiles, 'repaired'],
  ];
  const words = found.flatMap(([count, what]) => (count > 0 ? `${figure(count)} ${what}` : [])).join(', ');
  const sample = check.sample < 1 ? ` in a sample of ${percent(check.sample)}` : '';
  return `${words || 'no findings'}${sample}${check.report ? `: ${check.report}` : ''}`;
}

function describeFinding({ problem, table, key, path, index, attribute, expected, actual }: Finding): string {
  const keyText = Object.entries(key ?? {}).map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  const subject = [problem, table, ...keyText, path, index].filter((part) => part !== undefined).join(' ');
  if (expected === undefined && actual === undefined) {
    return problem === 'file' ? `${subject}: ${attribute ? 'is not what the run wrote' : 'is missing'}` : subject;
  }
  const [ours, theirs] = [expected ?? 'nothing', actual ?? 'nothing'];
  const values =
    problem === 'record' ? `${ours} in the first run, ${theirs} in the second` : `expected ${ours}, found ${theirs}`;
  return `${subject}: ${attribute ? `${attribute}: ` : ''}${values}`;
}

/** A report's examples, and where the rest are. */
export function listFindings(run: Run, task: Task): string[] {
  const report = run.reportUrl(task);
  return report
    ? [...task.examples.map((finding) => `  ${describeFinding(finding)}`), `The full list is in ${report}`]
    : [];
}
