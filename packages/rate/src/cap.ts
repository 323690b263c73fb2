import type { TableDescription } from '@aws-sdk/client-dynamodb';
import { badInput } from '@penstock/errors';
import { parseCount } from './count.ts';

/** A cap as the user gave it: `--max-wcu`, or the argument of `penstock rate`. */
export type Cap = { kind: 'off' } | { kind: 'units'; units: number } | { kind: 'share'; percent: number };

const HINT = "Give write units a second (4000, 40k), a share of the table's capacity (50%), or off.";

export function parseCap(text: string): Cap {
  const trimmed = text.trim();
  if (trimmed.toLowerCase() === 'off') return { kind: 'off' };

  if (/^\d+(\.\d+)?%$/.test(trimmed)) {
    const percent = Number.parseFloat(trimmed);
    if (percent > 0 && percent <= 100) return { kind: 'share', percent };
    throw badInput(`A cap of ${trimmed} is out of range: a share is above 0% and at most 100%.`, HINT);
  }

  let units: number;
  try {
    units = parseCount(trimmed);
  } catch {
    throw badInput(`${JSON.stringify(text)} is not a cap.`, HINT);
  }
  if (units === 0) {
    throw badInput('A cap of 0 would write nothing.', 'To lift the cap, give off. To halt a run, use penstock pause.');
  }
  return { kind: 'units', units };
}

/**
 * The cap of one table in write units a second, which need not be whole; undefined for no cap.
 *
 * A share is taken of the table's own capacity, although index writes count against it too. Which indexes a row
 * enters is not known beforehand, so any allowance for them could put the table over its share.
 */
export function resolveCap(cap: Cap, table: TableDescription): number | undefined {
  if (cap.kind === 'off') return undefined;
  if (cap.kind === 'units') return cap.units;

  const capacity = writeCapacity(table);
  if (capacity === undefined) {
    throw badInput(
      `Cannot take ${cap.percent}% of table ${table.TableName}: it reports no provisioned capacity, ` +
        'on-demand maximum or warm throughput.',
      'Give the cap in write units a second, such as 4000.',
    );
  }
  return Number(((capacity * cap.percent) / 100).toPrecision(12));
}

function writeCapacity(table: TableDescription): number | undefined {
  const figures = [table.OnDemandThroughput?.MaxWriteRequestUnits, table.WarmThroughput?.WriteUnitsPerSecond];
  if (table.BillingModeSummary?.BillingMode !== 'PAY_PER_REQUEST') {
    figures.unshift(table.ProvisionedThroughput?.WriteCapacityUnits);
  }
  // DynamoDB reports a figure that does not apply as 0 or -1.
  return figures.find((units) => units !== undefined && units > 0);
}
