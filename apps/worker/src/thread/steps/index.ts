import type { Outcome } from '@penstock/run/stored';
import type { Attempt } from '../attempt.ts';
import { diff, match, spread } from './diff.ts';
import { journal } from './journal.ts';
import { audit, forceLeft, undo } from './undo.ts';
import { compare, judge, rewrite } from './verify.ts';
import { write } from './write.ts';

const STEPS: Record<string, (attempt: Attempt) => Promise<Outcome>> = {
  journal,
  write,
  compare,
  judge,
  rewrite,
  undo,
  audit,
  force: forceLeft,
  diff,
  spread,
  match,
};

export async function runStep(attempt: Attempt): Promise<Outcome> {
  const { shop, task, signal } = attempt;
  const step = STEPS[task.step];
  if (!step) throw new Error(`Step ${task.step} does not run in a thread.`);
  // This also makes sure that they are the tables that the run started with.
  if (task.request.kind !== 'diff')
    await Promise.all(shop.run.spec.tables.map(({ name }) => shop.tables.schema(name, signal)));
  return step(attempt);
}
