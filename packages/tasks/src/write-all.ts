import type { StepContext } from './context.ts';

const WRITES_AT_ONCE = 50;

/** Makes single writes side by side. After a failure the others are still awaited, as an attempt must outlast its writes. */
export async function writeAll<Row, Result>(
  { thread }: StepContext,
  rows: readonly Row[],
  write: (row: Row, at: number) => Promise<Result> | Result,
): Promise<Result[]> {
  const results = new Array<Result>(rows.length);
  const errors: unknown[] = [];
  let next = 0;
  // `p-map` takes several promises for each row, which showed in a rollback's profile.
  const loop = async (): Promise<void> => {
    for (let at = next++; at < rows.length; at = next++) {
      try {
        results[at] = await write(rows[at] as Row, at);
      } catch (error) {
        errors.push(error);
      }
    }
  };
  await thread.meter.waiting('dynamoMs', Promise.all(Array.from({ length: WRITES_AT_ONCE }, loop)));
  if (errors.length > 0) throw errors[0];
  return results;
}
