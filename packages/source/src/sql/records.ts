import { messageOf } from '@penstock/errors';
import { setField } from '../files/names.ts';
import type { SourceRecord } from '../source.ts';
import { keyDecoderOf } from './keys.ts';
import type { Row, Spec } from './spec.ts';
import { decoderOf } from './values.ts';

type Shape = Pick<Spec, 'table' | 'columns' | 'keys' | 'primaryKey'>;

/** Gives a row's record, or the reason why it has none. */
export function recordMaker({ columns, keys }: Shape): (row: Row) => SourceRecord | string {
  const fields = columns.map((column, at) => {
    const key = keys.find((each) => each.column === column.name);
    const decode = key ? keyDecoderOf(column, key) : decoderOf(column);
    return { at, column: column.name, name: key?.name ?? column.name, isKey: key !== undefined, decode };
  });
  return (row) => {
    const record: SourceRecord = {};
    for (const { at, column, name, isKey, decode } of fields) {
      const cell = row[at];
      if (typeof cell !== 'string') {
        if (isKey) return `column "${column}" is NULL, and is a key of the table`;
        continue;
      }
      try {
        setField(record, name, decode(cell));
      } catch (error) {
        return `column "${column}": ${messageOf(error)}`;
      }
    }
    return record;
  };
}

/** Names a row so that the user can select it: by its primary key, or else by its first columns. */
export function placeOf({ table, columns, primaryKey }: Shape, row: Row): string {
  const inKey = columns.filter(({ name }) => primaryKey.includes(name));
  const cells = (inKey.length > 0 ? inKey : columns.slice(0, 3)).map(
    (column) => `${column.name}=${row[columns.indexOf(column)]?.slice(0, 100) ?? 'NULL'}`,
  );
  return `${table.join('.')} (${cells.join(', ')})`;
}
