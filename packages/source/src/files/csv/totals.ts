import { decodeHead, unitBytes } from '../encoding.ts';
import { shown } from '../faults.ts';
import type { InputFile } from '../input-file.ts';
import type { Layout } from '../layout.ts';

const TOTALS = /^[\s",;]*((grand )?totals?|sum|summe|gesamt|totaal|totale)\b[:"\s]*[,;\t|]/i;

/** A spreadsheet's last row may be its totals. It may as well be data, so it is imported, with a warning. */
export async function warnOfTotals(file: InputFile, layout: Layout | undefined): Promise<string[]> {
  if (layout?.format !== 'csv' || layout.compression) return [];
  const start = Math.max(layout.start, file.bytes - 4096);
  const tail = await file.slice(start - (start % unitBytes(layout.encoding)), file.bytes);
  const last = decodeHead(tail, layout.encoding).trimEnd().split(layout.newline).at(-1) ?? '';
  return TOTALS.test(last)
    ? [`${file.name} ends with what may be a row of totals, which is read as a record: ${shown(last)}`]
    : [];
}
