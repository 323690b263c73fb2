import { Decimal } from '@penstock/publisher/decimal';
import type { ParquetParsers, SchemaElement } from 'hyparquet';
import { DEFAULT_PARSERS } from 'hyparquet/src/convert.js';
import { floorDivide, formatInstant, NANOS_IN } from '../../time-range.ts';
import { parseExact } from '../json/exact.ts';

/** Stands in for a value that cannot be imported, so that only its own row is rejected. */
export class BadValue {
  readonly reason: string;

  constructor(reason: string) {
    this.reason = reason;
  }
}

/** How the values of one physical column are made exact, where hyparquet would round them. */
export interface Leaf {
  element: SchemaElement;
  parsers: ParquetParsers;
  finish?: (value: never) => unknown;
}

const UNITS = { MILLIS: NANOS_IN.ms, MICROS: NANOS_IN.us, NANOS: NANOS_IN.ns };
const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

const guarded =
  <T>(reason: string, parse: (value: T) => unknown) =>
  (value: T): unknown => {
    try {
      return parse(value);
    } catch {
      return new BadValue(reason);
    }
  };

const instant = (unit: bigint) => guarded('the time is out of range', (count: bigint) => formatInstant(count * unit));

export const PARSERS: ParquetParsers = {
  ...DEFAULT_PARSERS,
  timestampFromMilliseconds: instant(NANOS_IN.ms),
  timestampFromMicroseconds: instant(NANOS_IN.us),
  timestampFromNanoseconds: instant(NANOS_IN.ns),
  dateFromDays: guarded('the date is out of range', (days: number) =>
    new Date(days * 86_400_000).toISOString().slice(0, -14),
  ),
  stringFromBytes: guarded('the text is not valid UTF-8', (bytes: Uint8Array) => utf8.decode(bytes)),
  jsonFromBytes: guarded('the text is not valid JSON', (bytes: Uint8Array) => parseExact(utf8.decode(bytes))),
};

function decimalOf(unscaled: number | bigint | Uint8Array, scale: number): Decimal {
  const value =
    unscaled instanceof Uint8Array
      ? BigInt.asIntN(unscaled.length * 8, BigInt(`0x0${Buffer.from(unscaled).toString('hex')}`))
      : BigInt(unscaled);
  const digits = String(value < 0n ? -value : value).padStart(scale + 1, '0');
  const point = digits.length - scale;
  return new Decimal(`${value < 0n ? '-' : ''}${digits.slice(0, point)}.${digits.slice(point)}`);
}

/** The shortest decimal that is the same float: 0.1, where its double is 0.10000000149011612. */
function shortFloat(value: number): number {
  for (let digits = 6; digits <= 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return short;
  }
  return value;
}

function timeOfDay(nanos: bigint): string {
  return formatInstant(nanos - floorDivide(nanos, 86_400n * NANOS_IN.s) * 86_400n * NANOS_IN.s).slice(11, -1);
}

export function leafOf(element: SchemaElement): Leaf {
  const { converted_type: converted, logical_type: logical, ...physical } = element;
  const raw = (finish?: Leaf['finish']): Leaf => ({ element: physical, parsers: PARSERS, finish });
  const as = (type: SchemaElement['converted_type']): Leaf => ({
    element: { ...physical, converted_type: type },
    parsers: PARSERS,
  });

  if (logical?.type === 'DECIMAL' || converted === 'DECIMAL') {
    const scale = logical?.type === 'DECIMAL' ? logical.scale : (element.scale ?? 0);
    return raw((value: bigint) => decimalOf(value, scale));
  }
  if (logical?.type === 'TIME' || converted === 'TIME_MILLIS' || converted === 'TIME_MICROS') {
    const unit = UNITS[logical?.type === 'TIME' ? logical.unit : converted === 'TIME_MILLIS' ? 'MILLIS' : 'MICROS'];
    return raw((count: number | bigint) => timeOfDay(BigInt(count) * unit));
  }
  if (logical?.type === 'TIMESTAMP' && !logical.isAdjustedToUTC) {
    // A wall time has no zone, and is written with none.
    const format = (count: bigint) => formatInstant(count * UNITS[logical.unit]).slice(0, -1);
    return raw(guarded('the time is out of range', format));
  }
  if (element.type === 'FLOAT') return raw(shortFloat);
  if (logical?.type === 'ENUM' || converted === 'ENUM') return as('UTF8');
  if (logical?.type === 'DATE' || logical?.type === 'JSON') return as(logical.type);
  if (converted === 'BSON' || converted === 'INTERVAL') return raw();
  return { element, parsers: PARSERS };
}
