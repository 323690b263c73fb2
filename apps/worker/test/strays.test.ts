import { expect, test } from 'vitest';
import { Strays } from '../src/strays.ts';

test.each([
  ['waits for as long as a worker has another store', ['mine', 'theirs'], [false, false, false, false]],
  ['is given up after ten minutes if none has', ['mine', 'mine'], [false, false, true, true]],
])('a run that is not in the store %s', async (_, stores, verdicts) => {
  const strays = new Strays('mine', async () => stores.map((store) => ({ store })));
  const found = [];
  for (const minute of [60, 66, 72, 78]) found.push(await strays.hopeless('pass', minute * 60_000));
  expect(found).toEqual(verdicts);
});
