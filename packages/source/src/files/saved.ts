import { PenstockError } from '@penstock/errors';
import type { Store } from '@penstock/store';
import type { Source } from '../source.ts';

export async function openFiles(_folder: Store): Promise<Source> {
  throw new PenstockError('failed', 'File sources are not built yet');
}
