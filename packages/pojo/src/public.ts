export { type Decimal, decimal } from '@penstock/publisher/decimal';
export { z } from 'zod';
export { type Context, type Dataset, defineDataset, type Row, type TableDefinition } from './dataset.ts';
export type { Random } from './runtime/random.ts';
