import { z } from 'zod';

const text = {
  compression: z.enum(['gzip', 'zstd']).optional(),
  encoding: z.string(),
  newline: z.enum(['\n', '\r']),
  /** The byte of the content, and the line, at which the records begin. */
  start: z.number(),
  firstLine: z.number(),
};

const csvSchema = z.object({
  format: z.literal('csv'),
  ...text,
  delimiter: z.string(),
  /** Empty when cells are never quoted. */
  quote: z.string(),
  backslash: z.boolean(),
  trim: z.boolean(),
  /** As the file spells them. */
  header: z.array(z.string()),
});

const jsonSchema = z.object({
  format: z.literal('json'),
  ...text,
  /** `stream` is objects one after another, however laid out. `scan` is what `aws dynamodb scan` prints. */
  framing: z.enum(['lines', 'stream', 'array', 'scan']),
  /** DynamoDB JSON, whose values carry their types. */
  typed: z.boolean(),
});

/** How one file is written. */
export const layoutSchema = z.discriminatedUnion('format', [
  csvSchema,
  jsonSchema,
  z.object({ format: z.literal('parquet') }),
]);

export type Layout = z.infer<typeof layoutSchema>;
export type CsvLayout = z.infer<typeof csvSchema>;
export type JsonLayout = z.infer<typeof jsonSchema>;
export type TextLayout = CsvLayout | JsonLayout;
export type Dialect = Pick<CsvLayout, 'delimiter' | 'quote' | 'backslash' | 'trim' | 'newline'>;

const DELIMITERS: Record<string, string> = { ',': 'commas', ';': 'semicolons', '\t': 'tabs' };
const FRAMINGS = { lines: 'JSON Lines', stream: 'JSON objects', array: 'a JSON array', scan: 'the output of a scan' };

export function describeLayout(layout: Layout): string {
  if (layout.format === 'parquet') return 'Parquet';
  const facts =
    layout.format === 'json'
      ? [layout.typed ? `DynamoDB JSON (${FRAMINGS[layout.framing]})` : FRAMINGS[layout.framing]]
      : [
          `CSV with ${DELIMITERS[layout.delimiter] ?? `"${layout.delimiter}"`}`,
          `${layout.header.length} ${layout.header.length === 1 ? 'column' : 'columns'}`,
          layout.firstLine > 2 && `records from line ${layout.firstLine}`,
          layout.backslash && 'quotes escaped by backslashes',
          layout.trim && 'spaces around cells dropped',
        ];
  const encoding = layout.encoding.replace('utf', 'UTF').replace('windows', 'Windows');
  return [...facts, encoding, layout.newline === '\r' && 'CR line ends', layout.compression].filter(Boolean).join(', ');
}
