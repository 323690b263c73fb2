import { PenstockError } from '@penstock/errors';
import { parseItem, type WireItem } from '@penstock/publisher';
import { numbered, type Outcome } from '@penstock/run/stored';
import { z } from 'zod';
import { LineFile, readLines } from '../../lines.ts';
import { type Attempt, discarding } from '../attempt.ts';
import { Rejects } from '../rejects.ts';
import { type Pair, readBack } from '../tables/read-back.ts';
import { hashKey, keyOf, stringifyItem } from '../tables/values.ts';

/** One line for each row that was there before the run, in the order of the replay. */
const entrySchema = z.object({
  version: z.literal(1),
  index: z.number(),
  place: z.number(),
  table: z.string(),
  item: z.record(z.string(), z.unknown()),
});

const fileName = (partition: number): string => `part-${numbered(partition)}.jsonl.gz`;

/** Keeps the value of every row that the partition will overwrite. No partition writes until all have done this. */
export async function journal(attempt: Attempt): Promise<Outcome> {
  const { shop, partition, signal } = attempt;
  const file = new LineFile(shop.run.journal, fileName(partition));
  // Counted here too, so that a bad source fails before anything is written.
  const rejects = new Rejects(attempt);
  let kept = 0;
  const keep = async (page: Pair[]): Promise<void> => {
    for (const { index, place, table, actual } of page) {
      if (!actual) continue;
      kept++;
      await file.add(
        `${JSON.stringify({ version: 1, index, place, table }).slice(0, -1)},"item":${stringifyItem(actual)}}`,
      );
    }
  };
  return discarding([file, rejects.file], async () => {
    const counts = await readBack(attempt, keep, { reject: rejects.add });
    await shop.fence.pass(signal);
    await file.finish();
    return { counts: { ...counts, kept, rejected: rejects.count } };
  });
}

/** A partition's journal, read alongside its replay. */
export class Journal {
  readonly #attempt: Attempt;
  readonly #lines: AsyncGenerator<string, void> | undefined;
  #next: z.infer<typeof entrySchema> | undefined;

  private constructor(attempt: Attempt, exists: boolean) {
    this.#attempt = attempt;
    this.#lines = exists ? readLines(attempt.shop.run.journal, fileName(attempt.partition)) : undefined;
  }

  /** Without `--undo` it is empty: nothing is known to have been there before. */
  static async open(attempt: Attempt): Promise<Journal> {
    const { shop, partition, task } = attempt;
    const { run } = shop;
    if (!run.spec.undo) return new Journal(attempt, false);
    const commit = await run.commits(task, 'journal').get(partition);
    const exists = (await run.journal.stat(fileName(partition))) !== undefined;
    if (commit && (exists || !commit.counts.kept)) return new Journal(attempt, exists);
    throw new PenstockError('failed', `The journal of partition ${partition} is gone from ${run.journal.url}.`, {
      hint: 'Put it back. Without it, a rollback would delete rows that it should restore.',
    });
  }

  /** What was at the row's key before the run. Rows must be asked for in order. */
  async before({ index, place, table, hash }: Pair): Promise<WireItem | undefined> {
    const { shop, signal, partition } = this.#attempt;
    for (; ; this.#next = undefined) {
      const line = this.#next ? undefined : (await this.#lines?.next())?.value;
      if (line) this.#next = entrySchema.parse(JSON.parse(line));
      if (!this.#next) return undefined;
      const order = this.#next.index - index || this.#next.place - place;
      if (order > 0) return undefined;
      if (order < 0) continue;
      const item = parseItem(JSON.stringify(this.#next.item));
      if (hashKey(this.#next.table, keyOf(await shop.tables.schema(table, signal), item)) === hash) return item;
      throw new PenstockError(
        'failed',
        `Record ${index} does not replay to the key in the journal of partition ${partition}.`,
      );
    }
  }

  async abort(): Promise<void> {
    await this.#lines?.return();
  }
}
