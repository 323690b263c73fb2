import { fromWire, inspectRow, parseItem, type WireItem } from '@penstock/publisher';
import type { Finding, Outcome } from '@penstock/run/stored';
import pMap from 'p-map';
import { reachOf } from '../../markers.ts';
import { type Attempt, discarding } from '../attempt.ts';
import { Findings } from '../findings.ts';
import { roundsOf, Shuffle } from '../shuffle.ts';
import { type Pair, readBack } from '../tables/read-back.ts';
import type { Wanted } from '../tables/tables.ts';
import { difference, fingerprint, showKey, stringifyItem } from '../tables/values.ts';
import { Journal } from './journal.ts';

const WRITES_AT_ONCE = 50;

/** A row that `undo` left. Another of the run's rows, for the same key, may yet put it back. */
interface Suspect {
  table: string;
  key: string;
  before: string;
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

  const revert = async (row: Pair, before: WireItem | undefined): Promise<boolean> => {
    const { actual, expected } = row;
    if (fingerprint(actual) === fingerprint(before)) return true;
    if (!force && (!actual || difference(expected, actual))) return false;
    const schema = await shop.tables.schema(row.table, signal);
    const units = Math.max(
      ...[expected, before ?? expected].map((item) => unitsOf(() => inspectRow(schema, fromWire(item)))),
    );
    return shop.tables.replace(row, { item: before, ifStill: force ? undefined : actual, units }, signal);
  };
  const handle = async (page: Pair[]): Promise<void> => {
    const befores = await pMap(page, (row) => journal.before(row), { concurrency: 1 });
    // After a failure the other writes are still awaited: the attempt is not over while one is under way.
    const options = { concurrency: WRITES_AT_ONCE, stopOnError: false };
    const reverting = pMap(page, (row, at) => revert(row, befores[at]), options);
    const reverted = await shop.meter.waiting('dynamoMs', reverting).catch((error: AggregateError) => {
      throw error.errors[0];
    });
    for (const [at, { table, key, hash, expected, actual }] of page.entries()) {
      if (reverted[at]) continue;
      const detail = actual && difference(expected, actual);
      const suspect: Suspect = { table, key: stringifyItem(key), before: fingerprint(befores[at]), detail };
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
  const check = async (page: (Wanted & { suspect: Suspect })[]): Promise<void> => {
    const found = await shop.tables.read(page, signal);
    for (const { table, key, hash, suspect } of page) {
      if (fingerprint(found.get(hash)) === suspect.before) continue;
      await findings.add({
        problem: found.has(hash) ? 'changed' : 'missing',
        table,
        key: showKey(key),
        ...suspect.detail,
      });
    }
  };
  return discarding([findings], async () => {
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
    return { counts: { left: findings.count, findings: findings.count } };
  });
}
