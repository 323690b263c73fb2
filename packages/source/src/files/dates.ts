import { type TimeRange, timeFilter, unitMismatch } from '../time-range.ts';
import { BadRecord, shown } from './faults.ts';
import type { Settings } from './settings.ts';

const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const WRITTEN =
  /^(?:[a-z]{3,9},\s)?(\d{1,4}|[a-z]{3,9})[-/. ]+(\d\d?|[a-z]{3,9})[-/., ]+(\d{1,4})(?:[T, ]+(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?)\s?([ap]m)?\s?(Z|UTC|GMT|[+-][\d:]+)?)?$/i;

/** Respells `31.01.2024 9:05`, `2024/1/31` or `Jan 31, 2024 9:05 AM` as ISO 8601. */
function asIso(text: string, order: Settings['dateOrder']): string | undefined {
  const [, first = '', second = '', third = '', hour, rest, half, zone = ''] = WRITTEN.exec(text) ?? [];
  const monthOf = (word: string) => MONTHS.indexOf(word.slice(0, 3).toLowerCase()) + 1;
  let [year, month, day] = [first, second, third];
  if (!/^\d{4}$/.test(first)) {
    if (third.length !== 4) return undefined;
    const found = monthOf(first) ? 'mdy' : monthOf(second) ? 'dmy' : order;
    if (!found)
      throw new BadRecord(`the order of day and month in ${shown(text)} is not known; give --date-order dmy or mdy`);
    [year, month, day] = found === 'dmy' ? [third, second, first] : [third, first, second];
  }
  const two = (digits: string | number) => String(digits).padStart(2, '0');
  const date = `${year}-${two(monthOf(month) || month)}-${two(day)}`;
  if (hour === undefined) return date;
  if (half && Number(hour) > 12) return undefined;
  const hours = half ? (Number(hour) % 12) + (half.toLowerCase() === 'pm' ? 12 : 0) : hour;
  return `${date}T${two(hours)}${rest}${zone.replace(/GMT/i, 'Z')}`;
}

/** Tests a time against the range, in the spellings that files have beside those of databases. */
export function rangeTest(range: TimeRange, order: Settings['dateOrder']): (value: unknown) => boolean {
  const test = timeFilter(range);
  return (value) => {
    const verdict = test(value);
    if (verdict !== undefined) return verdict;
    const mismatch = range.isUnitDetected && range.unit && unitMismatch(String(value), range.unit);
    if (mismatch) throw new BadRecord(`${shown(value)} ${mismatch}; if all have one unit, give --time-unit`);
    const iso = typeof value === 'string' ? asIso(value.trim(), order) : undefined;
    const respelled = iso === undefined ? undefined : test(iso);
    if (respelled !== undefined) return respelled;
    const advice = /^\d+$/.test(String(value))
      ? 'for an epoch number give --time-unit'
      : 'write it like 2024-01-31T09:05:00Z';
    throw new BadRecord(`${shown(value)} is not a time; ${advice}`);
  };
}
