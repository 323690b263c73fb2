import { PenstockError } from '@penstock/errors';
import type { Store } from '@penstock/store';
import type { Source, SourcePlan, SourceRequest } from '../source.ts';

export async function planSql(_request: SourceRequest, _options: Record<string, unknown>): Promise<SourcePlan> {
  throw new PenstockError('failed', 'SQL sources are not built yet');
}

export async function openSql(_folder: Store): Promise<Source> {
  throw new PenstockError('failed', 'SQL sources are not built yet');
}
