import { PenstockError } from '@penstock/errors';
import { type Item, type ItemWrite, sameItem, type TableSchema, type WriteResult } from '@penstock/publisher';
import type { StepContext } from '../context.ts';
import { stateOf, writeOf } from '../operations/change.ts';

/**
 * Makes a write whose condition says that the row is still `stored`. A condition cannot see an attribute that was added,
 * or every value of a wide item. So a put or a delete asks for the row that it replaced. If that was someone else's, it
 * is written back, and the condition counts as failed.
 */
export async function writeGuarded(
  { thread, signal }: StepContext,
  schema: TableSchema,
  write: ItemWrite,
  stored: Item | undefined,
): Promise<WriteResult> {
  const returnOld = stored !== undefined && write.condition !== undefined && !('update' in write);
  const result = await thread.client.write(schema.name, { ...write, returnOld }, signal);
  const { old } = result;
  const written = 'put' in write ? write.put : undefined;
  if (!old || sameItem(old, stored) || sameItem(old, written)) return result;
  // Only this thread has their row now, so a pause must not stop this write.
  const theirs = writeOf(schema, write.key, stateOf(old), written, true);
  const restored = await thread.client.write(schema.name, theirs, new AbortController().signal);
  if (restored.outcome !== 'invalid') return { ...result, outcome: 'condition-failed' };
  const row = `${JSON.stringify(write.key.show())} of table ${schema.name}`;
  throw new PenstockError(
    'failed',
    `Someone changed the row ${row} as it was undone, and DynamoDB refuses to take their row back: ${restored.message}`,
  );
}
