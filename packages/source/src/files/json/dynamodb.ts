import type { SourceRecord } from '../../source.ts';
import { BadRecord, shown } from '../faults.ts';
import { isRecord } from '../names.ts';
import { exactNumber, isPlainNumber } from '../numbers.ts';
import { parseBase64 } from '../values.ts';

function scalar(type: string, value: unknown): unknown {
  if (typeof value === 'string') {
    if (type === 'S') return value;
    if (type === 'B') return parseBase64(value);
    if (type === 'N' && isPlainNumber(value)) return exactNumber(value);
  }
  throw new BadRecord(`${shown(value)} is not a DynamoDB JSON value of type ${type}`);
}

function plainValue(typed: unknown): unknown {
  const [type, extra] = isRecord(typed) ? Object.keys(typed) : [];
  if (!isRecord(typed) || type === undefined || extra !== undefined) {
    throw new BadRecord(`${shown(typed)} is not a DynamoDB JSON value, such as {"S":"text"}`);
  }
  const value = typed[type];
  if (type === 'M' && isRecord(value)) return plainMap(value);
  if (type === 'L' && Array.isArray(value)) return value.map(plainValue);
  if (type === 'BOOL' && typeof value === 'boolean') return value;
  if (type === 'NULL' && value === true) return null;
  if ((type === 'SS' || type === 'NS' || type === 'BS') && Array.isArray(value)) {
    return new Set(value.map((member) => scalar(type.charAt(0), member)));
  }
  return scalar(type, value);
}

function plainMap(map: SourceRecord): SourceRecord {
  for (const name of Object.keys(map)) map[name] = plainValue(map[name]);
  return map;
}

/** Takes `{"Item": {…}}` or the item alone, and changes it in place. */
export function plainItem(record: SourceRecord): SourceRecord {
  return plainMap(isRecord(record.Item) && Object.keys(record).length === 1 ? record.Item : record);
}
