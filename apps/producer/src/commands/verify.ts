import { badInput } from '@penstock/errors';
import { parsedBy, toggle } from '../options.ts';
import type { Action } from '../program.ts';
import { counted, figure, percent } from '../terminal/figures.ts';
import { facts, listFindings } from '../terminal/summary.ts';
import { carryOut } from './outcome.ts';

const share = parsedBy((given) => {
  const hundredths = /^\d*\.?\d+%$/.test(given) ? Number.parseFloat(given) : 0;
  if (hundredths > 0 && hundredths <= 100) return hundredths / 100;
  throw badInput(`${JSON.stringify(given)} is not a share.`, 'Give a percentage above 0 and up to 100, such as 1%.');
});

export const verify: Action = async (session, runId = '') => {
  const { sample, repair } = session.options({ sample: share.default(1), repair: toggle });
  const run = await session.run(runId);
  const { state } = await run.state();
  if (state === 'rolling-back' || (repair && state !== 'completed')) {
    const hint =
      state === 'rolled-back' ? 'Start a new run.' : `Finish it first: ${session.suggest(`resume ${run.id}`)}`;
    throw badInput(`Run ${run.id} is ${state}, so it cannot be ${repair ? 'repaired' : 'verified'}.`, hint);
  }

  return carryOut(session, run, { kind: 'verify', share: sample, repair }, ({ status, state: { task } }) => {
    const {
      rows = 0,
      files = 0,
      missing = 0,
      different = 0,
      badFiles = 0,
      repaired = 0,
      repairedFiles = 0,
    } = task.counts;
    const wrong = missing + different + badFiles;
    const completed = status.state === 'completed';
    const ok = status.check?.ok === true;
    const verdict =
      wrong === 0
        ? 'matches its replay'
        : ok
          ? 'did not match its replay, and is repaired'
          : 'does not match its replay';
    const result = {
      ok,
      sample,
      checkedRows: rows,
      checkedFiles: files,
      missing,
      different,
      badFiles,
      repaired,
      repairedFiles,
    };
    const lines = [
      `${sample < 1 ? 'A sample of run' : 'Run'} ${run.id} ${verdict}.`,
      ...facts([
        ['checked', `${counted(rows, 'row')} and ${counted(files, 'file')}`],
        ['missing', figure(missing)],
        ['different', figure(different)],
        ['bad files', figure(badFiles)],
        repair && ['repaired', `${counted(repaired, 'row')} and ${counted(repairedFiles, 'file')}`],
      ]),
      ...listFindings(run, task),
      sample < 1 && describeSample(rows, missing + different),
      !completed && `The run is ${status.state}, so the rows that it has not written count as missing.`,
      completed && !ok && `To rewrite what is wrong: ${session.suggest(`verify ${run.id} --repair`)}`,
    ];
    session.terminal.result(
      { ...status, check: undefined, ...result, examples: task.examples, report: run.reportUrl(task) },
      lines,
      ok,
    );
    return ok ? 0 : 1;
  });
};

function describeSample(rows: number, wrong: number): string {
  const rest = 'It says nothing of any one row outside it, and other files were checked by size only.';
  if (rows === 0) return 'The sample held no row, so it shows nothing about the table.';
  if (wrong > 0) return `By the sample, about ${percent(wrong / rows)} of the rows are wrong. ${rest}`;
  return `The sample shows, with 95% confidence, that under ${percent(1 - 0.05 ** (1 / rows))} of the rows are wrong. ${rest}`;
}
