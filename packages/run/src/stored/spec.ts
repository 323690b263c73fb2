import { randomBytes } from 'node:crypto';
import { badInput } from '@penstock/errors';
import { z } from 'zod';

/** File names have six digits, which keeps name order and index order the same. */
export const MAX_PARTITIONS = 1_000_000;

export const runIdSchema = z.string().regex(/^[A-Za-z0-9][A-Za-z0-9_.-]{0,99}$/);

/** `run.json`: everything that decides what a run writes. It never changes. */
export const specSchema = z.object({
  version: z.literal(1),
  runId: runIdSchema,
  createdAt: z.string(),
  /** The dataset's name, or what an import reads. */
  name: z.string(),
  seed: z.string(),
  now: z.string(),
  /** Exact for a dataset, an estimate for an import. */
  count: z.int().nonnegative(),
  partitions: z.int().nonnegative().max(MAX_PARTITIONS),
  params: z.record(z.string(), z.string()),
  /** SHA-256 of `dataset.mjs`. An import straight into a table has no code. */
  codeHash: z.string().optional(),
  /** Present for an import; `table` takes each record as one item. */
  source: z.object({ table: z.string().optional() }).optional(),
  /** Absent for the run's own `data` folder, so that a store can be moved. */
  out: z.string().optional(),
  files: z.enum(['jsonl', 'jsonl.gz', 'none']),
  undo: z.boolean(),
  atomic: z.boolean(),
  local: z.boolean(),
  region: z.string().optional(),
  /** The tables seen before the start. The ARN keeps a later command out of another account's table. */
  tables: z.array(
    z.object({ name: z.string(), arn: z.string().optional(), keys: z.array(z.string()), wasEmpty: z.boolean() }),
  ),
});
export type Spec = z.infer<typeof specSchema>;

export function checkRunId(runId: string): string {
  if (runIdSchema.safeParse(runId).success) return runId;
  throw badInput(
    `${JSON.stringify(runId)} is not a valid run id.`,
    'Use up to 100 letters, digits, dots, dashes and underscores, starting with a letter or a digit.',
  );
}

export function newRunId(name: string, at: Date): string {
  const stem = name.replace(/[^A-Za-z0-9]+/g, '-').replace(/^-|-$/g, '');
  const time = at.toISOString().replace(/[-:]/g, '').replace('T', '-').slice(0, 15);
  return `${stem.slice(0, 40) || 'run'}-${time}-${randomBytes(2).toString('hex')}`;
}
