import type { Item, ItemKey } from '@penstock/publisher';
import type { StepContext } from '../context.ts';
import { type ReplayedRow, type RowsOptions, replayRows } from './rows.ts';

const PAGE = { rows: 100, bytes: 1 << 20 };
const PAGES_AHEAD = 4;

/** Returns what the tables hold at each key, in the order of the keys. */
export async function readKeys(
  { thread, signal }: StepContext,
  rows: readonly { table: string; key: ItemKey }[],
): Promise<(Item | undefined)[]> {
  const found = new Array<Item | undefined>(rows.length);
  const tables = new Map<string, { keys: ItemKey[]; places: number[] }>();
  rows.forEach(({ table, key }, at) => {
    const wanted = tables.get(table);
    if (wanted) {
      wanted.keys.push(key);
      wanted.places.push(at);
    } else tables.set(table, { keys: [key], places: [at] });
  });
  const reads = [...tables].map(async ([table, { keys, places }]) => {
    const items = await thread.client.getItems(table, keys, signal);
    for (let at = 0; at < places.length; at++) found[places[at] as number] = items[at];
  });
  await Promise.all(reads);
  thread.meter.add('readRows', rows.length);
  return found;
}

export interface ReadBackOptions extends Omit<RowsOptions, 'onRows'> {
  /** Which rows to read. */
  only?: (row: ReplayedRow) => boolean;
}

/** Replays a partition, reads its rows from the tables, and passes both on in order, a page at a time. */
export async function readBack(
  context: StepContext,
  handle: (rows: ReplayedRow[], stored: (Item | undefined)[]) => Promise<void>,
  options: ReadBackOptions = {},
): Promise<{ records: number; rows: number; keys: number }> {
  const { thread, cursor } = context;
  const ahead: { rows: ReplayedRow[]; reading: Promise<(Item | undefined)[]> }[] = [];
  let page: ReplayedRow[] = [];
  let pageBytes = 0;

  const send = (): void => {
    const reading = readKeys(context, page);
    // It is awaited in its turn, unless an earlier page fails first.
    reading.catch(() => {});
    ahead.push({ rows: page, reading });
    page = [];
    pageBytes = 0;
  };
  const receive = async (keep: number): Promise<void> => {
    for (const { rows, reading } of ahead.splice(0, Math.max(0, ahead.length - keep))) {
      await handle(rows, await thread.meter.waiting('dynamoMs', reading));
      cursor.rows += rows.length;
    }
  };
  const onRows = (rows: ReplayedRow[]): Promise<void> | undefined => {
    for (const row of rows) {
      if (options.only && !options.only(row)) continue;
      pageBytes += row.bytes;
      if (page.push(row) >= PAGE.rows || pageBytes >= PAGE.bytes) send();
    }
    return ahead.length > PAGES_AHEAD ? receive(PAGES_AHEAD) : undefined;
  };

  const replayed = await replayRows(context, { ...options, onRows });
  if (page.length > 0) send();
  await receive(0);
  return { ...replayed, rows: cursor.rows };
}
