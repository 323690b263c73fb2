import { PenstockError } from '@penstock/errors';
import { numbered, tooManyRejects } from '@penstock/run/stored';
import { LineFile } from '../lines.ts';
import type { Attempt } from './attempt.ts';
import type { ReplayOptions } from './replay.ts';

/** A partition's bad records, kept with their reasons for as long as the run has room for them. */
export class Rejects {
  count = 0;
  readonly file: LineFile;
  readonly #attempt: Attempt;

  constructor(attempt: Attempt) {
    this.#attempt = attempt;
    this.file = new LineFile(attempt.shop.run.rejects, `part-${numbered(attempt.partition)}.jsonl`);
  }

  readonly add: NonNullable<ReplayOptions['reject']> = async ({ where, reason, text, userStack }) => {
    const { run, rejects } = this.#attempt.shop;
    const total = rejects.rejected + ++this.count;
    if (total <= rejects.maxErrors) return this.file.add(JSON.stringify({ version: 1, where, reason, text }));
    const { message, hint } = tooManyRejects(run.spec, total, rejects);
    if (rejects.maxErrors > 0) throw new PenstockError('input', `${message} The last: ${where}: ${reason}`, { hint });
    throw new PenstockError('input', `${where}: ${reason}`, {
      hint: `Mend the source and import it again, or keep such records aside: penstock resume ${run.id} --max-errors N`,
      userStack,
    });
  };
}
