import type { RowKey } from '../errors.ts';
import type { KeyAttribute, TableSchema } from '../schema.ts';
import { InvalidValue } from './invalid-value.ts';
import { base64Of, scalarOf } from './normalize.ts';
import { canonicalNumber } from './number.ts';
import { unitAt } from './unit.ts';

const TYPE_NAMES = { S: 'a string', N: 'a number', B: 'binary' };
const MAX_KEY_BYTES = { partition: 2048, sort: 1024 };

/** Checks the value of a key attribute of `owner`, and returns a text that equal values share. */
export function keyText(key: KeyAttribute, value: unknown, owner: string): string {
  const limit = MAX_KEY_BYTES[key.role];
  if (key.type === 'S' && typeof value === 'string' && value.length > 0 && value.length * 3 <= limit) return value;
  if (key.type === 'N' && Number.isSafeInteger(value)) return String(value);

  const problem = (text: string) => new InvalidValue(`is the ${key.role} key of ${owner} and ${text}`, key.name);
  if (value === undefined) throw problem('is missing');
  const scalar = scalarOf(value);
  if (scalar?.type !== key.type) {
    const found = scalar ? TYPE_NAMES[scalar.type] : value === null ? 'null' : `of type ${typeof value}`;
    throw problem(`must be ${TYPE_NAMES[key.type]} (${key.type}), but is ${found}`);
  }
  if (key.type === 'N') return canonicalNumber(scalar.text);
  const bytes = Buffer.byteLength(scalar.text, key.type === 'B' ? 'base64' : 'utf8');
  if (bytes === 0) throw problem('must not be empty');
  if (bytes > limit) throw problem(`may have ${limit} bytes, but has ${bytes}`);
  return scalar.text;
}

/**
 * Keys are told apart by a 30-bit FNV-1a hash, which V8 keeps unboxed. A collision is harmless: the two rows are
 * sent one after the other, as if they had the same key.
 */
export function hashKeyText(text: string, previous: number): number {
  let hash = Math.imul(previous ^ 0x811c9dc5, 0x01000193);
  for (let at = 0; at < text.length; at++) hash = Math.imul(hash ^ unitAt(text, at), 0x01000193);
  return (hash ^ (hash >>> 15)) & 0x3fffffff;
}

/** An item as DynamoDB's JSON has it, or the SDK: they differ in how they hold binary values. */
export type KeyedItem = Record<string, { S?: string | undefined; N?: string | undefined; B?: unknown } | undefined>;

function wireText(value: KeyedItem[string]): string {
  if (value?.B instanceof Uint8Array) return base64Of(value.B);
  return value?.S ?? value?.N ?? String(value?.B);
}

/** The hash of an item that came back from DynamoDB, which may have rewritten its numbers. */
export function hashWireKey(schema: TableSchema, item: KeyedItem): number {
  return schema.keys.reduce((hash, { name, type }) => {
    const text = wireText(item[name]);
    return hashKeyText(type === 'N' ? canonicalNumber(text) : text, hash);
  }, 0);
}

export function wireKey(table: string, keys: readonly KeyAttribute[], item: KeyedItem): RowKey {
  return { table, key: Object.fromEntries(keys.map(({ name }) => [name, wireText(item[name])])) };
}

/** As much of the key as can be shown, for a row that may be invalid in any way. */
export function partialKey(schema: TableSchema, item: unknown): RowKey {
  const entries = schema.keys.flatMap(({ name }) => {
    try {
      const scalar = scalarOf(item instanceof Map ? item.get(name) : Object(item)[name]);
      return scalar ? [[name, scalar.text]] : [];
    } catch {
      return [];
    }
  });
  return { table: schema.name, key: Object.fromEntries(entries) };
}
