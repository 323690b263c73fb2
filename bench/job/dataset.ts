import { defineDataset, z } from 'penstock';
import { SHAPES, type Shape } from '../shapes.ts';

export default defineDataset({
  name: 'bench',
  /** `work` is how many random draws each record costs on top. */
  params: z.object({ shape: z.enum(Object.keys(SHAPES) as Shape[]), work: z.number().default(0) }),
  create({ index, random, params }) {
    for (let left = params.work; left > 0; left--) random.normal();
    return SHAPES[params.shape](index);
  },
  rows: (item) => [{ table: 'bench', item }],
});
