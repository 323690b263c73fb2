// Hashes, signs and sends one ready-made body: what is left when encoding and bookkeeping cost nothing.
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { marshall } from '@aws-sdk/util-dynamodb';
import { settingsOf } from '../../packages/publisher/src/options.ts';
import { reachTable } from '../../packages/publisher/src/transport/open.ts';
import { HEAD_ROOM } from '../../packages/publisher/src/transport/transport.ts';
import { inBatches, measure, rowAt, TABLE } from './round.ts';

const requests = Array.from({ length: 25 }, (_, index) => ({ PutRequest: { Item: marshall(rowAt(index)) } }));
const buffer = Buffer.from(' '.repeat(HEAD_ROOM) + JSON.stringify({ RequestItems: { [TABLE]: requests } }));
const payload = { buffer, body: buffer.subarray(HEAD_ROOM) };
const settings = settingsOf({ client: new DynamoDBClient(), maxInFlight: 64, connectTimeoutMs: 120_000 });
const transport = (await reachTable(TABLE, settings)).open();
await transport.prepare();

const send = () =>
  new Promise<void>((resolve, failed) => transport.send(payload, { answered: () => resolve(), failed }));
await measure((more) => inBatches(more, send));
await transport.close();
