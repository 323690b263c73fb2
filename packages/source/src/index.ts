import { badInput } from '@penstock/errors';
import type { Store } from '@penstock/store';
import { FILE_FLAGS, type Flag } from './flags.ts';
import type { Source, SourcePlan, SourceRequest } from './source.ts';
import { isSqlLocation, SQL_FLAGS } from './sql/flags.ts';

export { isSource, passwordOf, SOURCE_FLAGS } from './flags.ts';
export type * from './source.ts';

function refuseFlags(foreign: Flag[], options: Record<string, unknown>, reason: string): void {
  for (const { flags } of foreign) {
    const flag = flags.replace(/ .*/, '');
    const option = flag.slice(2).replace(/-(.)/g, (_, letter: string) => letter.toUpperCase());
    if (options[option] !== undefined) throw badInput(`${flag} ${reason}`, `Leave ${flag} out.`);
  }
}

/** Inspects a source and cuts it into partitions. `options` are the parsed flags; those of no source are ignored. */
export async function planSource(request: SourceRequest, options: Record<string, unknown>): Promise<SourcePlan> {
  if (isSqlLocation(request.location)) {
    refuseFlags(FILE_FLAGS, options, 'is for files, and this source is a database');
    return (await import('./sql/index.ts')).planSql(request, options);
  }
  // Only the scheme is shown, as the rest may hold a password.
  const scheme = /^(?!s3:)([a-z][a-z0-9+:]+):\/\//i.exec(request.location)?.[1];
  if (scheme) {
    throw badInput(
      `Cannot import from ${scheme}://`,
      'A source is a file, folder, glob, or an s3://, mysql://, lindorm:// or postgres:// URL.',
    );
  }
  refuseFlags(SQL_FLAGS, options, 'is for databases, and this source is made of files');
  return (await import('./files/plan.ts')).planFiles(request, options);
}

/** Opens what `SourcePlan.save` wrote into the folder. */
export async function openSource(folder: Store): Promise<Source> {
  const kind = await (await import('./stored.ts')).savedKind(folder);
  if (kind === 'sql') return (await import('./sql/index.ts')).openSql(folder);
  return (await import('./files/saved.ts')).openFiles(folder);
}
