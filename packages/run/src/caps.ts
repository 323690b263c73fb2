import { DescribeTableCommand, type DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { badInput } from '@penstock/errors';
import { parseCap, resolveCap } from '@penstock/rate';
import type { RunState } from './stored/state.ts';

/** Turns `N`, `N%` or `off` into units per second. Only a share needs the client. */
export async function capsFor(text: string, tables: string[], client: DynamoDBClient): Promise<RunState['caps']> {
  const cap = parseCap(text);
  if (!text.includes('%')) return { default: resolveCap(cap, {}), tables: {} };
  if (tables.length === 0) throw badInput(`The run has no table to take ${text} of.`, 'Give the cap as a number.');
  const caps: Record<string, number> = {};
  for (const name of tables) {
    const { Table = {} } = await client.send(new DescribeTableCommand({ TableName: name }));
    const units = resolveCap(cap, Table);
    if (units !== undefined) caps[name] = units;
  }
  // A table that the first records did not reveal gets the strictest cap, and not none.
  return { default: Math.min(...Object.values(caps)), tables: caps };
}
