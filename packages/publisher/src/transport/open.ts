import type { Settings } from '../options.ts';
import type { TableSchema } from '../schema.ts';
import { describeTable } from './describe.ts';
import { DirectTransport } from './direct.ts';
import { Network } from './http/network.ts';
import { SdkTransport } from './sdk.ts';
import type { Transport } from './transport.ts';

/** A table's keys, and the way to write to it. A client that sends or signs in a way of its own keeps its requests. */
export async function reachTable(
  table: string,
  settings: Settings,
): Promise<{ schema: TableSchema; open(): Transport }> {
  const network = settings.transport === 'direct' ? await Network.of(settings.client) : undefined;
  const { schema, route } = await describeTable(table, settings, network);
  return {
    schema,
    open: () =>
      network && route
        ? new DirectTransport(route, network.open(route.origin, settings), settings)
        : new SdkTransport(settings.client, settings.requestTimeoutMs),
  };
}
