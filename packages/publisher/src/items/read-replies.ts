// An item counts as absent when a reply leaves it out, so a reply of an unexpected shape throws and is retried.
import { ItemKey } from '../rows/keys.ts';
import type { JsonItem } from '../rows/wire.ts';
import { isSameTable, type TableSchema } from '../schema.ts';
import { isRecord, parseReply, unexpectedReply } from '../transport/reply.ts';
import { withoutReplication } from './compare.ts';
import { Item } from './item.ts';
import { cutItems, cutOld } from './json-bytes.ts';

const READ_UNIT_BYTES = 4096;

export interface BatchGetReply {
  /** By the `id` of their keys. */
  items: Map<string, Item>;
  unprocessed: Set<string>;
  units: number;
}

export interface ScanPage {
  items: JsonItem[];
  /** Where the next page starts. Only its absence ends a segment; an empty page does not. */
  lastKey: JsonItem | undefined;
}

export function readBatchGet(body: Buffer, schema: TableSchema, asked: ReadonlySet<string>): BatchGetReply {
  const names = schema.keys.map(({ name }) => name);
  const cut = body.includes('aws:rep:') ? undefined : cutItems(body, names);
  const reply = parseReply(cut?.rest ?? body, 'BatchGetItem');
  const entryOf = (tables: unknown): unknown =>
    Object.entries(isRecord(tables) ? tables : {}).find(([name]) => isSameTable(name, schema.name))?.[1];
  const idOf = (item: JsonItem): string => {
    const { id } = ItemKey.of(schema, item);
    if (!asked.has(id)) throw unexpectedReply('BatchGetItem');
    return id;
  };
  const left = entryOf(reply.UnprocessedKeys) as { Keys: JsonItem[] } | undefined;
  if (!left && Object.keys(reply.UnprocessedKeys ?? {}).length > 0) throw unexpectedReply('BatchGetItem');
  const unprocessed = new Set(left?.Keys.map(idOf));
  if (left && unprocessed.size === 0) throw unexpectedReply('BatchGetItem');
  const found = entryOf(reply.Responses) ?? (unprocessed.size === asked.size && !cut ? [] : undefined);
  if (!Array.isArray(found)) throw unexpectedReply('BatchGetItem');
  const items = new Map(found.map((item: JsonItem) => [idOf(item), Item.of(withoutReplication(item))]));
  for (const { text, values } of cut?.items ?? []) {
    const key: JsonItem = Object.create(null);
    for (let at = 0; at < names.length; at++) key[names[at] as string] = JSON.parse(values[at] as string);
    items.set(idOf(key), Item.received(text));
  }
  // A key that has no item costs a unit too.
  const units = Math.max(asked.size - unprocessed.size, consumedUnits(reply, body));
  return { items, unprocessed, units };
}

export function readScan(body: Buffer): ScanPage & { units: number } {
  const reply = parseReply(body, 'Scan');
  const { Items: items, LastEvaluatedKey: lastKey } = reply;
  if (!Array.isArray(items) || (reply.Count ?? items.length) !== items.length) throw unexpectedReply('Scan');
  return {
    items: items.map(withoutReplication),
    lastKey: isRecord(lastKey) ? (lastKey as JsonItem) : undefined,
    units: consumedUnits(reply, body),
  };
}

/** The item that a write replaced, if the reply has one. */
export function readOld(body: Buffer, operation: string): Item | undefined {
  const text = cutOld(body);
  if (text !== undefined) return Item.received(text);
  const { Attributes } = parseReply(body, operation);
  return Attributes ? Item.of(Attributes as JsonItem) : undefined;
}

/** Some emulators report no capacity, and then the length of the reply stands in for the size of its items. */
function consumedUnits({ ConsumedCapacity }: Record<string, unknown>, body: Buffer): number {
  const [consumed] = [ConsumedCapacity].flat();
  const units = isRecord(consumed) ? consumed.CapacityUnits : undefined;
  return Math.ceil(typeof units === 'number' ? units : body.length / READ_UNIT_BYTES);
}
