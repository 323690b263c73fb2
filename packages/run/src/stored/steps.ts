import type { Spec } from './spec.ts';
import type { Counts, Request, RunState, Step } from './state.ts';

/** Scratch files are sorted into this many shards by key, so that a later step can take a share of the keys. */
export const SHARDS = 256;
const KEYS_PER_BUCKET = 1_000_000;

export interface StepPlan {
  step: Step;
  partitions: number;
}

/** Steps that only move files, as one job. They run no user code and do not queue behind partitions. */
export function isClerical(step: Step): step is 'commit' | 'withdraw' | 'report' {
  return step === 'commit' || step === 'withdraw' || step === 'report';
}

export type Known = Pick<RunState, 'journaled' | 'undone'> & { other?: Spec };

export function firstStep(spec: Spec, request: Request, known: Known): StepPlan {
  const { partitions } = spec;
  switch (request.kind) {
    case 'load':
      return { step: spec.undo && !known.journaled ? 'journal' : 'write', partitions };
    case 'verify':
      return { step: 'compare', partitions };
    case 'rollback':
      // After a rollback the run's keys may hold another load, so it is never replayed again.
      return known.undone ? { step: 'force', partitions: known.undone.lists } : { step: 'withdraw', partitions: 1 };
    case 'diff':
      // An import's order depends on its partitions, so its records are paired by key and not by index.
      return spec.source || known.other?.source
        ? { step: 'spread', partitions: partitions + (known.other?.partitions ?? 0) }
        : { step: 'diff', partitions };
  }
}

/** What follows a finished step, given the task's sums so far; undefined at the task's end. */
export function nextStep(spec: Spec, request: Request, step: Step, counts: Counts): StepPlan | undefined {
  const { partitions } = spec;
  const report: StepPlan = { step: 'report', partitions: 1 };
  const buckets = Math.min(SHARDS, Math.max(1, Math.ceil((counts.shuffled ?? 0) / KEYS_PER_BUCKET)));
  const refile: StepPlan =
    request.kind === 'verify' && request.repair && counts.badFiles ? { step: 'rewrite', partitions } : report;
  switch (step) {
    case 'journal':
      return { step: 'write', partitions };
    case 'write':
      return { step: 'commit', partitions: 1 };
    case 'compare':
      return counts.suspects ? { step: 'judge', partitions: buckets } : refile;
    case 'judge':
      return refile;
    case 'withdraw':
      return { step: 'undo', partitions };
    case 'undo':
      return counts.suspects ? { step: 'audit', partitions: buckets } : report;
    case 'spread':
      return { step: 'match', partitions: buckets };
    case 'rewrite':
    case 'audit':
    case 'diff':
    case 'match':
      return report;
    case 'commit':
    case 'force':
    case 'report':
      return undefined;
  }
}
