import { type Finding, findingSchema, numbered, type Outcome } from '@penstock/run';
import { LineFile, readLines } from '../lines.ts';
import type { Errand } from './errand.ts';
import { checkManifest } from './manifest.ts';

const EXAMPLES_OF_A_KIND = 5;
const FINDING_STEPS = ['compare', 'judge', 'audit', 'diff', 'match'] as const;

/** Joins the partitions' findings into one list, and picks the examples. */
export async function report(errand: Errand): Promise<Outcome> {
  const { run, task, signal } = errand;
  const { request } = task;
  const list = new LineFile(run.reports, run.reportName(task));
  const examples: Finding[] = [];
  const add = (line: string): Promise<void> => {
    const finding = findingSchema.parse(JSON.parse(line));
    if (examples.filter(({ problem }) => problem === finding.problem).length < EXAMPLES_OF_A_KIND)
      examples.push(finding);
    return list.add(line);
  };
  try {
    const completed = request.kind === 'verify' && (await run.state()).state === 'completed';
    const faults = completed ? await checkManifest(errand, request.repair) : [];
    for (const fault of faults) await add(JSON.stringify({ version: 1, ...fault }));
    for await (const line of task.counts.findings ? findingsOf(errand) : []) {
      signal.throwIfAborted();
      await add(line);
    }
    await list.finish();
    const repairedFiles = completed && request.repair ? faults.length : 0;
    return { counts: { badFiles: faults.length, findings: faults.length, repairedFiles }, examples };
  } finally {
    await list.abort();
  }
}

async function* findingsOf({ run, task }: Errand): AsyncIterable<string> {
  for (const step of FINDING_STEPS) {
    const folder = run.scratch(task).at(`${step}/findings`);
    for await (const { key } of folder.list()) {
      const partition = Number.parseInt(key, 10);
      const commit = await run.commits(task, step).get(partition);
      if (key === `${numbered(partition)}-${commit?.attempt}`) yield* readLines(folder, key);
    }
  }
}
