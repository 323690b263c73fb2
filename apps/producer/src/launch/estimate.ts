import type { TableDescription } from '@aws-sdk/client-dynamodb';
import { badInput, messageOf } from '@penstock/errors';
import { makePlan, type Plan, type PlanInput } from '@penstock/plan';
import { toCreateTableInput } from '@penstock/pojo';
import { inspectRow, schemaOf, type TableSchema, toWire } from '@penstock/publisher';
import { type Input, tableNames } from './input.ts';
import { errorOf, type Tried } from './probe.ts';

/** The tables that exist. */
export type Descriptions = Map<string, TableDescription>;

/** Why a tried record could not be written, if so. */
export function faultFinder(input: Input, descriptions: Descriptions): (sample: Tried) => Error | undefined {
  const schemas = new Map<string, TableSchema>();
  for (const name of tableNames(input)) {
    const definition = input.tables[name];
    const table = descriptions.get(name) ?? (definition && toCreateTableInput(name, definition));
    if (table) schemas.set(name, schemaOf(table as TableDescription));
  }
  return ({ index, rows, failure }) => {
    try {
      for (const { table, item } of rows) {
        const schema = schemas.get(table);
        if (schema) inspectRow(schema, item);
        else toWire(item);
      }
      return failure && errorOf(failure);
    } catch (error) {
      return badInput(`Record ${index} cannot be written. ${messageOf(error)}`);
    }
  };
}

/** An import's odd bad record is left to the run, which knows its line; a dataset's is a fault of its code. */
export function soundSamples(input: Input, descriptions: Descriptions, tolerant: boolean): Tried[] {
  const faults = input.samples.map(faultFinder(input, descriptions));
  const sound = input.samples.filter((_, at) => !faults[at]);
  const fault = faults.find(Boolean);
  if (fault && (!input.source || (sound.length === 0 && faults.length > 1 && !tolerant))) throw fault;
  return sound;
}

export function estimate(
  input: Input,
  samples: Tried[],
  descriptions: Descriptions,
  more: Pick<PlanInput, 'writesFiles' | 'withinSeconds' | 'caps' | 'prices'> & {
    ttl?: Map<string, string | undefined>;
  },
): Plan {
  const facts = (name: string) => ({
    definition: input.tables[name],
    description: descriptions.get(name),
    ttlAttribute: more.ttl?.get(name),
  });
  return makePlan({
    ...more,
    count: samples.length > 0 ? input.settings.count : 0,
    samples: samples.map(({ index, line, rows }) => ({
      index: input.source ? undefined : index,
      recordBytes: Buffer.byteLength(line) + 1,
      rows,
    })),
    cpuSecondsPerRecord: input.cpuSecondsPerRecord,
    tables: Object.fromEntries(tableNames(input).map((name) => [name, facts(name)])),
  });
}
