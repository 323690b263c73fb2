import { MANIFEST, type Outcome, SUCCESS } from '@penstock/run';
import type { Errand } from './errand.ts';
import { publish } from './manifest.ts';
import { report } from './report.ts';

/** The steps that only move files. They run on the main thread, as they need none of the user's code. */
export async function runClerical(step: 'commit' | 'withdraw' | 'report', errand: Errand): Promise<Outcome> {
  if (step === 'report') return report(errand);
  await (step === 'commit' ? publish(errand) : withdraw(errand));
  return { counts: {} };
}

/** Readers lose `_SUCCESS` first, then the files. The rows go in a later step, so no visible record lacks them. */
async function withdraw({ run, fence, signal }: Errand): Promise<void> {
  await fence.pass(signal);
  // After an earlier rollback, the place may have gone to another run.
  if (!(await run.ownsOut())) return;
  await run.out.remove([SUCCESS]);
  await run.out.remove([MANIFEST]);
  // By name: an attempt may have finished its file and not its commit record, and other files are not ours.
  await run.out.remove(Array.from({ length: run.spec.partitions }, (_, partition) => run.fileName(partition)));
  await run.out.sweep();
  await run.releaseOut();
}
