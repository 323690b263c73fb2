import { PenstockError } from '@penstock/errors';
import { fromWire, parseItem } from '@penstock/publisher';
import type { Commit, Finding, Outcome } from '@penstock/run/stored';
import { sha256Of } from '../../lines.ts';
import { type Attempt, discarding, writerFor } from '../attempt.ts';
import { Findings } from '../findings.ts';
import { OutputFile } from '../output.ts';
import { replay, type Visitor } from '../replay.ts';
import { roundsOf, Shuffle } from '../shuffle.ts';
import { inspectRows, type Pair, readBack } from '../tables/read-back.ts';
import { difference, digest, showKey, stringifyItem } from '../tables/values.ts';

/** A row's place in its partition and, unless the table holds it, what is wrong and the item to repair it with. */
type Verdict = [order: number, finding?: Finding, item?: string];

function optionsOf({ task, shop }: Attempt): { repair: boolean; sampled(name: string): boolean } {
  const { share, repair } = task.request.kind === 'verify' ? task.request : { share: 1, repair: false };
  // By key and not by record, so that all the writes to one key are in the sample or none is.
  const sampled = (name: string): boolean =>
    share === 1 || Number.parseInt(digest(shop.run.spec.seed + name).slice(0, 12), 16) < share * 16 ** 12;
  return { repair, sampled };
}

/** Reads a partition's rows and file back. A row that differs is only a suspect: its key may be written twice. */
export async function compare(attempt: Attempt): Promise<Outcome> {
  const { repair, sampled } = optionsOf(attempt);
  const commit = await attempt.shop.run.written.get(attempt.partition);
  const verdicts = new Shuffle(attempt);
  const findings = new Findings(attempt);
  let suspects = 0;
  const handle = async (page: Pair[]): Promise<void> => {
    for (const { table, key, hash, expected, actual } of page) {
      const detail = actual && difference(expected, actual);
      const verdict: Verdict = [verdicts.count];
      if (!actual || detail) {
        suspects++;
        verdict[1] = { problem: actual ? 'different' : 'missing', table, key: showKey(key), ...detail };
        if (repair) verdict[2] = stringifyItem(expected);
      }
      await verdicts.add(hash, JSON.stringify(verdict));
    }
  };
  return discarding([verdicts, findings], async () => {
    const read = await readBack(attempt, handle, { only: sampled, written: commit });
    const hashed = commit?.file !== undefined && sampled(commit.file.path);
    const fault = commit?.file && (await checkFile(attempt, commit.file, hashed));
    if (fault) await findings.add(fault);
    await findings.finish();
    const files = { files: Number(hashed), badFiles: findings.count, findings: findings.count };
    return { counts: { ...read, ...files, suspects, shuffled: verdicts.count }, chunks: await verdicts.finish() };
  });
}

async function checkFile(
  { shop: { run }, signal }: Attempt,
  { path, bytes, sha256 }: NonNullable<Commit['file']>,
  hashed: boolean,
): Promise<Finding | undefined> {
  const entry = await run.out.stat(path);
  if (!entry) return { problem: 'file', path };
  if (entry.bytes !== bytes) {
    return { problem: 'file', path, attribute: 'bytes', expected: String(bytes), actual: String(entry.bytes) };
  }
  const actual = hashed ? await sha256Of(run.out, path, signal) : sha256;
  return actual === sha256 ? undefined : { problem: 'file', path, attribute: 'sha256', expected: sha256, actual };
}

/** Decides on the suspects. A key is right if it holds the last value that any one partition wrote to it. */
export async function judge(attempt: Attempt): Promise<Outcome> {
  const { shop, task } = attempt;
  const findings = new Findings(attempt);
  const writer = writerFor(attempt);
  let missing = 0;
  return discarding([findings, writer], async () => {
    for (const round of await roundsOf(attempt, 'compare', shop.run.spec.partitions, task.counts.suspects ?? 0)) {
      // For each key, the last wrong row of each partition.
      const wrong = new Map<string, Map<number, number>>();
      const visit = (isWrong: boolean, act: (hash: string, partition: number, verdict: Verdict) => unknown) =>
        round(({ hash, partition, text }) => text.includes(',') === isWrong && act(hash, partition, JSON.parse(text)));

      await visit(true, (hash, partition, [order]) =>
        wrong.set(hash, (wrong.get(hash) ?? new Map()).set(partition, order)),
      );
      await visit(
        false,
        (hash, partition, [order]) => order > (wrong.get(hash)?.get(partition) ?? -1) && wrong.delete(hash),
      );
      await visit(true, async (hash, partition, [order, finding, item]) => {
        if (!finding?.table || wrong.get(hash)?.get(partition) !== order) return;
        wrong.delete(hash);
        if (finding.problem === 'missing') missing++;
        await findings.add(finding);
        if (item) await writer.put(finding.table, fromWire(parseItem(item)));
      });
    }
    await writer.flush();
    await findings.finish();
    const repaired = writer.acknowledged.rows;
    return { counts: { missing, different: findings.count - missing, repaired, findings: findings.count } };
  });
}

/** Makes a damaged file again, after the rows have been repaired. */
export async function rewrite(attempt: Attempt): Promise<Outcome> {
  const { shop, task, partition, signal } = attempt;
  const compared = await shop.run.commits(task, 'compare').get(partition);
  const written = (await shop.run.written.get(partition))?.file;
  if (!compared?.counts.badFiles || !written) return { counts: {} };
  await shop.fence.pass(signal);
  await shop.run.out.remove([written.path]);
  const file = new OutputFile(attempt);
  // An import's file leaves out the records whose rows were rejected.
  const append: Visitor = (record, rows) => inspectRows(attempt, rows).then(() => file.append(record));
  return discarding([file], async () => {
    await replay(attempt, append);
    if ((await file.finish()).sha256 === written.sha256) return { counts: { repairedFiles: 1 } };
    throw new PenstockError(
      'failed',
      `${written.path} was made again, but does not have the checksum in the manifest.`,
      {
        hint: 'For a gzipped file, repair it on the version of Node that wrote it.',
      },
    );
  });
}
