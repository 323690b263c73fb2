import { readFileSync } from 'node:fs';
import { Decimal } from '@penstock/publisher/decimal';
import { expect, it } from 'vitest';
import { fixture, folderOf, load, loadText, range, refusal } from './harness.ts';

it('keeps every type exact, and leaves out nulls', async () => {
  const { records } = await load(fixture('types.parquet'), { key: 'id:N' });
  expect(records).toEqual([
    {
      id: 1,
      int64: -9223372036854775807n,
      uint64: 18446744073709551615n,
      wide: new Decimal('-1234567890123456789012345678.0123456789'),
      narrow: new Decimal('0.05'),
      whole: new Decimal('123456789012345678'),
      float: 0.1,
      nanos: '2024-01-01T00:00:00.123456789Z',
      early: '1969-12-31T23:59:59.999999Z',
      wall: '2024-01-01T00:00:00.5',
      date: '2024-02-29',
      time: '09:05:01.00025',
      binary: new Uint8Array([255, 0]),
      uuid: '00000000-0000-0000-0000-000000000001',
      json: { n: 12345678901234567890n },
      flag: true,
      list: [new Decimal('1.10'), null],
      struct: { ['__proto__']: 'a', b: null },
      map: { ['__proto__']: 1, k: 2 },
      ['__proto__']: 'é',
    },
    { id: 2 },
  ]);
});

it("filters on Spark's INT96 times to the nanosecond", async () => {
  const since = async (time) => (await load(fixture('int96.parquet'), { timeColumn: 'at', since: time })).records;
  expect(await since('2024-01-01T00:00:00.123456789Z')).toEqual([{ id: 'a', at: '2024-01-01T00:00:00.123456789Z' }]);
  expect(await since('2024-01-01T00:00:00.123456790Z')).toEqual([]);
});

it.each(['pages-v1.parquet', 'pages-v2.parquet'])('splits %s by row group, and reads across pages', async (name) => {
  const { records, counts, batches, plan } = await load(fixture(name), { key: 'id:N', partitions: 4 });
  expect(records).toEqual(
    range(2400).map((id) => ({ id, kind: id % 7 ? `k${id % 3}` : undefined, list: range(id % 4) })),
  );
  expect([counts, plan.estimatedRecords]).toEqual([[600, 600, 600, 600], 2400]);
  expect(await batches.at(-1).locate(0)).toBe(`${name}, row 2313`);
});

it('puts back the columns that Spark keeps in folder names', async () => {
  const folder = folderOf({ 'day=2024-01-01/city=S%C3%A3o/part-0.gz.parquet': readFileSync(fixture('int96.parquet')) });
  expect((await load(folder, { key: 'city,id' })).records).toMatchObject([{ id: 'a', day: '2024-01-01', city: 'São' }]);
  expect(Object.keys((await load(folder, { pathColumns: 'no' })).records[0])).toEqual(['id', 'at']);
});

it('names a file that is cut short or damaged', async () => {
  const bytes = readFileSync(fixture('pages-v1.parquet'));
  expect(await refusal(loadText('a.parquet', bytes.subarray(0, 2000)))).toContain(
    'a.parquet cannot be read as Parquet',
  );
  expect(await refusal(loadText('a.parquet', bytes.fill(0, 4, 2000)))).toContain('a.parquet cannot be read as Parquet');
});

it('reads the two-level lists of Avro writers', async () => {
  expect((await load(fixture('two-level-lists.parquet'))).records).toEqual([
    {
      id: 'a',
      tags: ['x', 'y'],
      one: [{ a: 1 }],
      two: [
        { a: 1, b: 'p' },
        { a: 2, b: null },
      ],
    },
    { id: 'b', one: [] },
  ]);
});

it('reads binary map keys as UTF-8, and rejects those that are not', async () => {
  const { records, rejects } = await load(fixture('checksums.parquet'));
  expect(records).toEqual([{ id: 'a', map: { é: 1 } }]);
  expect(rejects).toMatchObject([{ where: 'checksums.parquet, row 2', reason: expect.stringContaining('a key') }]);
});

it('checks the checksums of pages', async () => {
  const bytes = readFileSync(fixture('checksums.parquet'));
  bytes.write('z', bytes.indexOf('\x01\0\0\0b') + 4);
  expect(await refusal(loadText('a.parquet', bytes))).toContain('a page of column id has an incorrect checksum');
});

it.each([
  ['same-name.parquet', 'has two columns named "n"'],
  ['struct-keys.parquet', 'the keys of the map "map" are not plain values'],
])('refuses %s, of which only a part would fit an item', async (name, message) => {
  expect(await refusal(load(fixture(name)))).toContain(message);
});

it('reads null structs in version 2 pages, and an empty dictionary in LZ4', async () => {
  const { records } = await load(fixture('nulls-v2.parquet'));
  expect(records).toEqual([{ id: 'a' }, { id: 'b', list: [] }, { id: 'c', list: [{ n: 1 }, null] }]);
});
