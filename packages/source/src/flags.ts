import { existsSync } from 'node:fs';
import { isSqlLocation, SQL_FLAGS } from './sql/flags.ts';

export { passwordOf } from './sql/flags.ts';

export interface Flag {
  flags: string;
  description: string;
}

const TIME_FLAGS: Flag[] = [
  { flags: '--time-column <name>', description: "the column that holds each record's time" },
  { flags: '--since <time>', description: 'import the records from this time on' },
  { flags: '--until <time>', description: 'import the records before this time' },
  { flags: '--time-zone <zone>', description: 'the zone of times that name none (default: UTC)' },
  { flags: '--time-unit <unit>', description: 'what a numeric time column counts: s, ms, us or ns' },
];

export const FILE_FLAGS: Flag[] = [
  { flags: '--format <name>', description: 'files: csv, tsv, jsonl, json, dynamodb-json or parquet' },
  { flags: '--encoding <name>', description: 'files: such as utf-8, utf-16le, windows-1252 or shift_jis' },
  { flags: '--types <list>', description: 'files: types of columns, such as price:N,tags:SS' },
  { flags: '--decimal <mark>', description: 'files: point or comma, in numbers written as text' },
  { flags: '--date-order <order>', description: 'files: dmy or mdy, for times such as 01/02/2024' },
  { flags: '--list-separator <text>', description: 'files: what divides the members of a set (default: ,)' },
  { flags: '--path-columns <yes|no>', description: 'files: whether folders such as year=2024 become columns' },
  { flags: '--delimiter <char>', description: 'CSV: what divides cells, such as ";" or tab' },
  { flags: '--quote <char>', description: 'CSV: what encloses cells, or none (default: ")' },
  { flags: '--escape <style>', description: 'CSV: a quote within quotes is "double" or follows a "backslash"' },
  { flags: '--trim <yes|no>', description: 'CSV: whether to drop the spaces around cells' },
  { flags: '--null <text>', description: 'CSV: leave out the cells that hold this text' },
  { flags: '--header <names>', description: 'CSV: the names of the columns, for files with no header' },
  { flags: '--skip-lines <n>', description: 'CSV: how many lines to pass over at the top of each file' },
];

/** For every command that takes a source. */
export const SOURCE_FLAGS: Flag[] = [...TIME_FLAGS, ...FILE_FLAGS, ...SQL_FLAGS];

/** Tells a source from a dataset, which is a script or a bare name that no file or folder has. */
export function isSource(text: string): boolean {
  if (isSqlLocation(text) || /^[a-z][a-z0-9+]+:\/\//i.test(text)) return true;
  if (/\.[cm]?[jt]sx?$/i.test(text)) return false;
  return /[./\\*?[{]/.test(text) || existsSync(text);
}
