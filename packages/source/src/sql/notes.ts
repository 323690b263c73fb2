import type { Address, Column, Spec } from './spec.ts';
import type { SplitKey } from './split-key.ts';

interface Findings {
  spec: Spec;
  key: SplitKey;
  /** The time column, if a range was given. */
  ranged: Column | undefined;
  rows: number;
}

const namesOf = (columns: Column[]) => columns.map(({ name }) => name).join(', ');

/** What the user should know of a plan. `asked` is the address before TLS was settled. */
export function notesOn({ spec, key, ranged, rows }: Findings, asked: Address): string[] {
  const [first] = key.columns;
  const sliced = first !== undefined && spec.cuts.length > 0;
  const timestamps = spec.columns.filter(({ kind }) => kind === 'timestamp');
  const zones = [...new Set(timestamps.map(({ zone }) => zone))];
  const isBinary = (name: string) => spec.columns.some((column) => column.name === name && column.kind === 'binary');
  const local = /^(localhost|127\.[\d.]+|::1)$/.test(asked.host);
  return [
    rows === 0 && 'No rows match.',
    sliced && `Slices are cut on ${namesOf(key.columns)}, and read over at most ${spec.maxConnections} connections.`,
    sliced && !key.indexed && `No index is known on ${first.name}, so each slice may scan the whole table.`,
    sliced &&
      ranged &&
      ranged.name !== first.name &&
      `Slices filter on ${ranged.name}, so together they may read all of the table.`,
    !first &&
      rows > 0 &&
      'There is no key to cut slices on, so one worker reads every row. Name one with --split-column.',
    ranged?.nullable && `Rows whose ${ranged.name} is NULL are outside the range.`,
    ...zones.map(
      (zone) => `Timestamps are read as ${zone} in ${namesOf(timestamps.filter((each) => each.zone === zone))}.`,
    ),
    ...spec.keys.flatMap(({ name, type, column }) => [
      name !== column && `The column "${column}" is the key "${name}".`,
      type === 'S' &&
        isBinary(column) &&
        `The bytes of "${column}" are written in hexadecimal, as the key is a string.`,
    ]),
    asked.tls === 'prefer' &&
      spec.address.tls === 'disable' &&
      !local &&
      'The server offers no TLS: rows travel unencrypted.',
  ].filter((note) => typeof note === 'string');
}
