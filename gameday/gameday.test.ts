import { rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { bin } from '../testing/cli.ts';
import { play } from './game.ts';
import { plantBug } from './planted-bug.ts';
import { describeScenario, scenarioOf } from './scenario.ts';

const TIMEOUT_MS = 300_000;

test.concurrent.for([
  [14, 'a producer and every worker are killed'],
  [16, 'an atomic run loses replies from S3, fails and turns back'],
  [99, 'workers are killed in the load and in the verify, and S3 goes away'],
] as const)('seed %i: %s', { timeout: TIMEOUT_MS }, async ([seed], { expect }) => {
  const scenario = scenarioOf(seed);
  const { objections, fired, folder } = await play(scenario);
  expect(objections, `${describeScenario(scenario)}\nlogs: ${folder}`).toEqual([]);
  expect(fired.length).toBeGreaterThanOrEqual(2);
});

test('a file that is finished before its rows are acknowledged is caught', { timeout: TIMEOUT_MS }, async () => {
  const build = dirname(bin());
  const planted = `${build}-planted`;
  onTestFinished(() => {
    vi.unstubAllEnvs();
    rmSync(planted, { recursive: true, force: true });
  });
  plantBug(build, planted);
  vi.stubEnv('PENSTOCK_TEST_DIST', planted);

  const faults = { load: [], verify: undefined, rollback: undefined };
  // The cap keeps each partition's last rows waiting for far longer than its file takes.
  const { objections, folder } = await play({ ...scenarioOf(99), maxWcu: 30, faults });
  rmSync(folder, { recursive: true });
  expect(objections[0]).toMatch(/^part-\d+\.jsonl\S* is visible before its row /);
});
