import { badInput } from '@penstock/errors';
import type { KeyColumn } from '../source.ts';
import { detectEpochUnit, type TimeRange } from '../time-range.ts';
import type { Inspector } from './inspector.ts';
import { keyDecoderOf } from './keys.ts';
import { describeMysql } from './mysql-catalog.ts';
import { findColumn } from './names.ts';
import { describePostgres } from './postgres-catalog.ts';
import type { Column, Selection, Spec, Table } from './spec.ts';
import { quoteName, select } from './statement.ts';
import { checkTimeColumn, holdsNumbers } from './time-condition.ts';

const UNIT_SAMPLES = 1000;

/** Dates and timestamps that the server gives no zone are in the user's. */
export async function describeTable(db: Inspector, from: string, zone: string): Promise<Table> {
  const table = await (db.address.dialect === 'postgres' ? describePostgres : describeMysql)(db, from);
  const zoned = (column: Column) =>
    column.kind === 'date' || column.kind === 'timestamp' ? { ...column, zone: column.zone ?? zone } : column;
  return { ...table, columns: table.columns.map(zoned) };
}

/** The columns to read: those that were listed, if any were, and always the keys. */
export function chooseColumns(
  table: Table,
  listed: string | undefined,
  keys: KeyColumn[],
): Pick<Spec, 'columns' | 'keys'> {
  const matched = keys.map((key) => {
    const column = findColumn(table, key.name, "the target table's key", 'To rename one or build a key, use --rows.');
    keyDecoderOf(column, key);
    return { name: key.name, type: key.type, column: column.name };
  });
  if (new Set(matched.map((key) => key.column)).size < matched.length) {
    throw badInput(`Both keys of the target table match the column "${matched[0]?.column}"`, 'Build them with --rows.');
  }
  const wanted = listed?.split(',').map((name) => findColumn(table, name.trim(), '--columns').name);
  const isRead = ({ name }: Column) => !wanted || wanted.includes(name) || matched.some((key) => key.column === name);
  return { columns: table.columns.filter(isRead), keys: matched };
}

/** The time column, and the range with the unit of that column settled. `whole` selects all of the table. */
export async function chooseTime(db: Inspector, whole: Selection, table: Table, range: TimeRange) {
  const column = findColumn(table, range.column, '--time-column');
  checkTimeColumn(column);
  const named = { ...range, column: column.name };
  if (!holdsNumbers(column)) return { column, range: { ...named, unit: undefined } };
  if (range.unit) return { column, range: named };

  const name = quoteName(db.address.dialect, column.name);
  // Lindorm would refuse the filter. An index gives both ends at once, which shows a change of unit.
  const set = db.address.dialect === 'lindorm' ? [] : [`${name} > 0`];
  const last = table.indexed.includes(column.name) ? [` ORDER BY ${name} DESC LIMIT 1`] : [];
  const samples: string[] = [];
  for (const tail of [` LIMIT ${UNIT_SAMPLES}`, ...last]) {
    samples.push(...(await db.query(select(whole, name, set) + tail)).rows.flatMap(([cell]) => cell ?? []));
  }
  if (samples.length === 0 && (await db.firstRow(`${select(whole, name)} LIMIT 1`)).length === 0) {
    // No unit can be wrong about a table with no rows.
    return { column, range: named };
  }
  return { column, range: { ...named, unit: detectEpochUnit(column.name, samples) } };
}
