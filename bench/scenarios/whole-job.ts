import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runScript } from '../job/baseline.ts';
import { type Job, runJob } from '../job/fleet.ts';
import { fooShares } from '../job/foo-shares.ts';
import type { Context, Scenario } from '../scenario.ts';
import type { Shape } from '../shapes.ts';

const DATASET = fileURLToPath(new URL('../job/dataset.ts', import.meta.url));
const MEMORY = { peakBytes: 512e6 };

/** Counts are for the default `--seconds`, and grow with it. */
const scaled = (count: number, { seconds }: Context): number => Math.round((count * seconds) / 3);

function job(shape: Shape, count: number, { args = [], ...more }: Partial<Job> = {}) {
  return (context: Context) =>
    runJob(context, {
      shape,
      args: ['run', DATASET, '--count', `${scaled(count, context)}`, '--param', `shape=${shape}`, ...args],
      ...more,
    });
}

/** The script gets a tenth of the records: it is slower, and has little to start. */
function speed(shape: Shape, count: number, ratio: number, aim: number): Scenario {
  const baseline = (context: Context) =>
    runScript(context, {
      kind: 'generate',
      shape,
      count: scaled(count / 10, context),
      file: join(context.scratch, 'out'),
    });
  const contenders = { penstock: job(shape, count), baseline };
  return { name: `job/${shape}`, unit: 'records', per: 'cpu', contenders, reference: 'baseline', goal: { ratio, aim } };
}

function once(name: string, contenders: Scenario['contenders'], more: Partial<Scenario> = {}): Scenario {
  return { name, unit: 'records', per: 'wall', contenders, rounds: 1, goal: MEMORY, ...more };
}

async function foo(context: Context) {
  const args = ['run', 'foo', '--count', `${scaled(200_000, context)}`];
  const measurement = await runJob(context, { args, keys: ['pk', 'sk'] });
  return { ...measurement, shares: await fooShares(context, measurement) };
}

const heavy = (threads: number) => job('flat', 64_000, { threads, args: ['--param', 'work=40000'] });
const cut = (count: number, partitions: number) =>
  job('string', count, { threads: 2, args: ['--partitions', `${partitions}`] });

export default [
  speed('flat', 6_000_000, 5, 8),
  speed('nested', 1_200_000, 3.5, 5),
  speed('string', 400_000, 3.5, 5),
  once('job/foo', { penstock: foo }, { per: 'cpu' }),
  once('job/ten-million', { penstock: job('hundred', 10_000_000, { threads: 2 }) }),
  once('threads', { two: heavy(2), one: heavy(1) }, { reference: 'one', goal: { ratio: 1.7 } }),
  once(
    'worker-memory/growth',
    { '10× count': cut(250_000, 80), '10× partition': cut(250_000, 8), base: cut(25_000, 8) },
    { per: 'cpu', reference: 'base', goal: { ratio: 0.9, ...MEMORY } },
  ),
  once('worker-memory/huge', { penstock: job('huge', 4_000, { threads: 2 }) }),
  once('worker-memory/huge-stalled', { penstock: job('huge', 100_000, { threads: 2, stalled: true }) }),
  once('worker-memory/string-stalled', { penstock: job('string', 1_000_000, { threads: 2, stalled: true }) }),
];
