import type { Action } from '../program.ts';
import { counted, figure } from '../terminal/figures.ts';
import { facts, listFindings } from '../terminal/summary.ts';
import { carryOut } from './outcome.ts';

export const diff: Action = async (session, firstId = '', secondId = '') => {
  const [first, second] = await Promise.all([session.run(firstId), session.run(secondId)]);
  const [a, b] = [first.spec, second.spec];
  const generated = !a.source && !b.source;
  const unlike = (['seed', 'now'] as const).filter((name) => generated && a[name] !== b[name]);

  return carryOut(
    session,
    first,
    { kind: 'diff', other: second.id },
    ({ status, state: { task } }) => {
      const { records = 0, different = 0, onlyInFirst = 0, onlyInSecond = 0 } = task.counts;
      const equal = status.check?.ok === true;
      const lines = equal
        ? [`Runs ${first.id} and ${second.id} are equal, in all ${counted(records, 'record')}.`]
        : [
            `Runs ${first.id} and ${second.id} differ.`,
            ...facts([
              ['different', `${figure(different)} of ${counted(records, 'record')} compared`],
              onlyInFirst > 0 && [`only in ${first.id}`, figure(onlyInFirst)],
              onlyInSecond > 0 && [`only in ${second.id}`, figure(onlyInSecond)],
            ]),
            ...listFindings(first, task),
            ...unlike.map((name) => `They have different --${name} values: ${a[name]} and ${b[name]}.`),
          ];
      const counts = { compared: records, different, onlyInFirst, onlyInSecond };
      const result = { runIds: [first.id, second.id], equal, ...counts, examples: task.examples };
      session.terminal.result({ ...result, report: first.reportUrl(task) }, lines, equal);
      return equal ? 0 : 1;
    },
    second,
  );
};
