import { badInput, messageOf } from '@penstock/errors';
import type { Store } from '@penstock/store';
import { z } from 'zod';

export const storedKindSchema = z.object({ version: z.number(), kind: z.enum(['files', 'sql']) });

export async function readStored<T>(folder: Store, key: string, schema: z.ZodType<T>): Promise<T> {
  const bytes = await folder.get(key);
  if (!bytes) throw badInput(`${folder.url}/${key} does not exist`, 'Check --store, or start the import again.');
  try {
    return schema.parse(JSON.parse(bytes.toString()));
  } catch (error) {
    throw badInput(
      `${folder.url}/${key} cannot be read: ${error instanceof z.ZodError ? z.prettifyError(error) : messageOf(error)}`,
      'It is damaged, or a newer version of Penstock wrote it.',
    );
  }
}
