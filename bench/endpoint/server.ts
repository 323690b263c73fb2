// Answers like DynamoDB but only counts, so that it can keep up with what is measured.
import { deepStrictEqual, ok } from 'node:assert';
import { readFileSync } from 'node:fs';
import type { ServerResponse } from 'node:http';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { crc32 } from 'node:zlib';
import { marshall } from '@aws-sdk/util-dynamodb';
import { indexOfKey, SHAPES } from '../shapes.ts';
import type { EndpointCounts, EndpointSettings } from './index.ts';

const CHECK_EVERY = 101;
const ROW_MARK = Buffer.from('Request":{');
const WRITTEN = '{"UnprocessedItems":{}}';

const settings: EndpointSettings & { certFile: string; keyFile: string } = JSON.parse(process.argv[2] ?? '');
const keys = settings.keys ?? ['pk'];
const counts: EndpointCounts = { rows: 0, checked: 0 };
let writes = 0;

function answer(response: ServerResponse, body: string): void {
  response.writeHead(200, {
    server: 'Server',
    'content-type': 'application/x-amz-json-1.0',
    'content-length': body.length,
    'x-amzn-requestid': 'V0QNSO5AEMVJF66Q9ASUAAJGV0QNSO5AEMVJF66Q9ASUAAJG0000',
    'x-amz-crc32': crc32(body),
  });
  response.end(body);
}

function describe(body: Buffer): string {
  return JSON.stringify({
    Table: {
      TableName: JSON.parse(body.toString()).TableName,
      TableStatus: 'ACTIVE',
      BillingModeSummary: { BillingMode: 'PAY_PER_REQUEST' },
      KeySchema: keys.map((AttributeName, at) => ({ AttributeName, KeyType: at === 0 ? 'HASH' : 'RANGE' })),
      AttributeDefinitions: keys.map((AttributeName) => ({ AttributeName, AttributeType: 'S' })),
    },
  });
}

function countRows(body: Buffer): number {
  let rows = 0;
  for (let at = body.indexOf(ROW_MARK); at >= 0; at = body.indexOf(ROW_MARK, at + ROW_MARK.length)) rows++;
  return rows;
}

function check(body: Buffer, rows: number): void {
  const tables: Record<string, { PutRequest: { Item: Record<string, { S?: string }> } }[]> = JSON.parse(
    body.toString(),
  ).RequestItems;
  const items = Object.values(tables).flatMap((requests) => requests.map((request) => request.PutRequest.Item));
  ok(items.length === rows && rows <= 25, `a batch of ${items.length} rows, counted as ${rows}`);
  for (const item of items) {
    for (const key of keys) ok(item[key]?.S, `no key attribute ${key}`);
    if (settings.shape) deepStrictEqual(item, marshall(SHAPES[settings.shape](indexOfKey(item.pk?.S ?? ''))));
    counts.checked++;
  }
}

function write(body: Buffer, response: ServerResponse): void {
  const rows = countRows(body);
  try {
    if (writes++ % CHECK_EVERY === 0) check(body, rows);
  } catch (error) {
    counts.problem ??= String(error).slice(0, 2000);
  }
  const acknowledge = () => {
    counts.rows += rows;
    answer(response, WRITTEN);
  };
  if (settings.latencyMs) setTimeout(acknowledge, settings.latencyMs);
  else acknowledge();
}

const tls = { cert: readFileSync(settings.certFile), key: readFileSync(settings.keyFile) };
const server = createServer(tls, (request, response) => {
  const chunks: Buffer[] = [];
  request.on('data', (chunk: Buffer) => chunks.push(chunk));
  request.on('end', () => {
    const body = Buffer.concat(chunks.splice(0));
    if (String(request.headers['x-amz-target']).endsWith('.DescribeTable')) answer(response, describe(body));
    else if (String(request.headers['x-amz-target']).endsWith('.Scan')) answer(response, '{"Count":0}');
    else if (!settings.stalled) write(body, response);
  });
});
server.keepAliveTimeout = 600_000;
server.listen({ port: 0, host: '127.0.0.1', backlog: 4096 }, () =>
  process.send?.((server.address() as AddressInfo).port),
);
process.on('message', () => process.send?.(counts));
process.on('disconnect', () => process.exit());
