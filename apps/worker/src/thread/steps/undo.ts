import { fromWire, inspectRow, parseItem, type WireItem } from '@penstock/publisher';
import { type Finding, numbered, type Outcome } from '@penstock/run/stored';
import pMap from 'p-map';
import { z } from 'zod';
import { LineFile, readLines } from '../../lines.ts';
import { reachOf } from '../../markers.ts';
import { type Attempt, discarding } from '../attempt.ts';
import { Findings } from '../findings.ts';
import { roundsOf, Shuffle } from '../shuffle.ts';
import { type Pair, readBack } from '../tables/read-back.ts';
import type { Wanted } from '../tables/tables.ts';
import { difference, fingerprint, hashKey, showKey, stringifyItem } from '../tables/values.ts';
import { Journal } from './journal.ts';

const WRITES_AT_ONCE = 50;
const END_OF_LIST = '{"version":1,"end":true}';

/** A row that a rollback left. `key` and `before`, its value before the run, are DynamoDB's JSON. */
const leftSchema = z.object({
  version: z.literal(1),
  table: z.string(),
  key: z.string(),
  before: z.string().optional(),
  units: z.number(),
});
const listName = (partition: number): string => `${numbered(partition)}.jsonl.gz`;
const itemOf = (json: string | undefined): WireItem | undefined => (json ? parseItem(json) : undefined);

/** A row that `undo` left. Another of the run's rows, for the same key, may yet put it back. */
interface Suspect extends Omit<z.infer<typeof leftSchema>, 'version'> {
  detail: Pick<Finding, 'attribute' | 'expected' | 'actual'> | undefined;
}

/** Puts back what was there before each row, or deletes it, if it still holds what the run wrote. */
export async function undo(attempt: Attempt): Promise<Outcome> {
  const { shop, task, partition, signal } = attempt;
  const force = task.request.kind === 'rollback' && task.request.force;
  const written = await shop.run.written.get(partition);
  const unfinished = !written;
  const reach = unfinished ? await reachOf(shop.run, partition) : undefined;
  const reached = !reach || reach.killed ? Number.POSITIVE_INFINITY : (reach.known ?? 0);
  if (reached === 0) return { counts: {} };
  const journal = await Journal.open(attempt);
  const suspects = new Shuffle(attempt);

  const unitsFor = async ({ table, expected }: Pair, before: WireItem | undefined): Promise<number> => {
    const schema = await shop.tables.schema(table, signal);
    return Math.max(...[expected, before ?? expected].map((item) => unitsOf(() => inspectRow(schema, fromWire(item)))));
  };
  const revert = async (row: Pair, before: WireItem | undefined): Promise<boolean> => {
    const { actual, expected } = row;
    if (fingerprint(actual) === fingerprint(before)) return true;
    if (!force && (!actual || difference(expected, actual))) return false;
    const units = await unitsFor(row, before);
    return shop.tables.replace(row, { item: before, ifStill: force ? undefined : actual, units }, signal);
  };
  const handle = async (page: Pair[]): Promise<void> => {
    const befores = await pMap(page, (row) => journal.before(row), { concurrency: 1 });
    const reverted = await writeAll(attempt, page, (row, at) => revert(row, befores[at]));
    for (const [at, row] of page.entries()) {
      if (reverted[at]) continue;
      const { table, key, hash, expected, actual } = row;
      const before = befores[at];
      const suspect: Suspect = {
        table,
        key: stringifyItem(key),
        before: before && stringifyItem(before),
        units: await unitsFor(row, before),
        detail: actual && difference(expected, actual),
      };
      await suspects.add(hash, JSON.stringify(suspect));
    }
  };
  return discarding([journal, suspects], async () => {
    const stopAt = Math.min(reached, attempt.stopAt ?? reached);
    const counts = await readBack(attempt, handle, { stopAt, unfinished, written });
    return {
      counts: { ...counts, suspects: suspects.count, shuffled: suspects.count },
      chunks: await suspects.finish(),
    };
  });
}

/** After a failure the other writes are still awaited: the attempt is not over while one is under way. */
function writeAll<Row>({ shop }: Attempt, rows: Row[], write: (row: Row, at: number) => Promise<boolean>) {
  const writing = pMap(rows, write, { concurrency: WRITES_AT_ONCE, stopOnError: false });
  return shop.meter.waiting('dynamoMs', writing).catch((error: AggregateError) => {
    throw error.errors[0];
  });
}

/** An earlier item may break the rules of an index that came after it, and must still go back. */
function unitsOf(inspect: () => { units: number }): number {
  try {
    return inspect().units;
  } catch {
    return 1;
  }
}

/** Reads the rows that `undo` left once more, now that every partition is done, and lists each key once. */
export async function audit(attempt: Attempt): Promise<Outcome> {
  const { shop, task, signal } = attempt;
  const findings = new Findings(attempt);
  const list = new LineFile(shop.run.left(task.id), listName(attempt.partition));
  const check = async (page: (Wanted & { suspect: Suspect })[]): Promise<void> => {
    const found = await shop.tables.read(page, signal);
    for (const { table, key, hash, suspect } of page) {
      const { detail, ...row } = suspect;
      if (fingerprint(found.get(hash)) === fingerprint(itemOf(row.before))) continue;
      await list.add(JSON.stringify({ version: 1, ...row }));
      await findings.add({
        problem: found.has(hash) ? 'changed' : 'missing',
        table,
        key: showKey(key),
        ...detail,
      });
    }
  };
  return discarding([findings, list], async () => {
    for (const round of await roundsOf(attempt, 'undo', shop.run.spec.partitions, task.counts.suspects ?? 0)) {
      const seen = new Set<string>();
      const page: Parameters<typeof check>[0] = [];
      await round(({ hash, text }) => {
        if (seen.has(hash)) return;
        seen.add(hash);
        const suspect: Suspect = JSON.parse(text);
        page.push({ table: suspect.table, key: parseItem(suspect.key), hash, bytes: 0, suspect });
        return page.length === 100 && check(page.splice(0));
      });
      await check(page);
    }
    await findings.finish();
    // Even an empty list gets a file, so that a lost one is noticed.
    await list.add(END_OF_LIST);
    await list.finish();
    return { counts: { left: findings.count, findings: findings.count, lists: 1 } };
  });
}

/** Undoes the rows that a finished rollback left, whatever they hold, and no others. */
export async function forceLeft(attempt: Attempt): Promise<Outcome> {
  const { shop, task, partition, signal } = attempt;
  const { undone } = await shop.run.state();
  const page: z.infer<typeof leftSchema>[] = [];
  const flush = () =>
    writeAll(attempt, page.splice(0), ({ table, key: json, before, units }) => {
      const key = parseItem(json);
      const row = { table, key, hash: hashKey(table, key), bytes: 0 };
      return shop.tables.replace(row, { item: itemOf(before), ifStill: undefined, units }, signal);
    });
  for await (const line of readLines(shop.run.left(undone?.task ?? task.id), listName(partition))) {
    if (line !== END_OF_LIST && page.push(leftSchema.parse(JSON.parse(line))) === 100) await flush();
  }
  await flush();
  return { counts: {} };
}
