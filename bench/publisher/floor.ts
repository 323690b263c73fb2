// Hashes, signs and sends one ready-made body: what is left when encoding and bookkeeping cost nothing.
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { marshall } from '@aws-sdk/util-dynamodb';
import { describeTable } from '../../packages/publisher/src/transport/describe.ts';
import { DirectTransport } from '../../packages/publisher/src/transport/direct.ts';
import { inBatches, measure, rowAt, TABLE } from './round.ts';

const requests = Array.from({ length: 25 }, (_, index) => ({ PutRequest: { Item: marshall(rowAt(index)) } }));
const body = Buffer.from(JSON.stringify({ RequestItems: { [TABLE]: requests } }));
const client = new DynamoDBClient();
const { route } = await describeTable(client, TABLE, 30_000);
if (!route) throw new Error('The client did not sign its request');
const transport = new DirectTransport(client, route, {
  maxInFlight: 64,
  connectTimeoutMs: 30_000,
  requestTimeoutMs: 30_000,
});
await transport.prepare();

const send = () => new Promise<void>((resolve, failed) => transport.send(body, { answered: () => resolve(), failed }));
await measure((more) => inBatches(more, send));
await transport.close();
