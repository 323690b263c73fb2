import { badInput } from '@penstock/errors';
import { readStored, type Store } from '@penstock/store';
import { z } from 'zod';

export async function readSaved<T>(folder: Store, key: string, schema: z.ZodType<T>): Promise<T> {
  const saved = await readStored(folder, key, schema);
  if (saved !== undefined) return saved;
  throw badInput(`${folder.url}/${key} does not exist`, 'Check --store, or start the import again.');
}

export async function savedKind(folder: Store): Promise<'files' | 'sql'> {
  return (await readSaved(folder, 'source.json', z.object({ kind: z.enum(['files', 'sql']) }))).kind;
}
