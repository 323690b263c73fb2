import { PenstockError } from '@penstock/errors';
import type { SourcePlan, SourceRequest } from '../source.ts';

export async function planFiles(_request: SourceRequest, _options: Record<string, unknown>): Promise<SourcePlan> {
  throw new PenstockError('failed', 'File sources are not built yet');
}
