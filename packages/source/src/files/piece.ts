import { z } from 'zod';
import { layoutSchema } from './layout.ts';

/** A file or a part of one. A partition is a list of these. */
export const pieceSchema = z.object({
  /** The file as the user knows it, and as it is pinned in the store that holds it. */
  name: z.string(),
  entry: z.object({ key: z.string(), bytes: z.number(), version: z.string() }),
  /** What a manifest says that the whole file holds. */
  records: z.number().optional(),
  /** Left out for the files that planning did not open. */
  layout: layoutSchema.optional(),
  /** In text, the records that start within these bytes. In Parquet, these row groups. The end is exclusive. */
  range: z.tuple([z.number(), z.number()]).optional(),
  /** The line ends before the range, if they were counted. */
  linesBefore: z.number().optional(),
});
export type Piece = z.infer<typeof pieceSchema>;
