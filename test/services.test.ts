// What the commands make of services that misbehave, or that are set up in a less usual way.
import { readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import { PutObjectCommand } from '@aws-sdk/client-s3';
import { Redis } from 'ioredis';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { startDynamo } from '../testing/dynamodb/index.ts';
import { startRedis } from '../testing/redis.ts';
import { createCertificate } from '../testing/tls.ts';
import { datasetSource, startWorld } from '../testing/world.ts';

const ARN = 'arn:aws:dynamodb:us-east-1:000000000000:table/';
let world;
const hooks = [];
const run = (id, flags = '', file = 'things') =>
  `run ${file}.ts --run-id ${id} --param table=${id} --create-tables --count 10 ${flags}`.trim();
const onDynamo = (hook) => void hooks.push(world.dynamo.onRequest(hook));
const onS3 = (hook) => void hooks.push(world.s3.onRequest(hook));
const unhook = () => hooks.splice(0).map((remove) => remove());
const failure = ({ code, error }) => [code, `${error?.message} ${error?.hint}`];

/** A verdict that changes a reply's JSON, and keeps its checksum right. */
const rewritten = (change) => (reply) => {
  const body = JSON.stringify(change(JSON.parse(reply.body)));
  return { status: 200, body, headers: { ...reply.headers, 'x-amz-crc32': crc32(body) } };
};

beforeAll(async () => {
  world = await startWorld();
  await world.worker();
  await world.write('things.ts', datasetSource());
});
afterEach(unhook);
afterAll(() => world.stop());

describe('DynamoDB', () => {
  test('a reply to a read that lacks the table, or is damaged, does not lose the earlier rows', async () => {
    await world.json(run('reads', '--seed 1').replace('--run-id reads', '--run-id earlier'));
    const before = await world.items('reads');
    const faults = [
      rewritten(() => ({ Responses: {}, UnprocessedKeys: {} })),
      (reply) => ({ ...reply, body: '{"Responses":{"reads":[]},"UnprocessedKeys":{}}' }),
    ];
    const byArn = rewritten(({ Responses, ...rest }) => ({ ...rest, Responses: { [`${ARN}reads`]: Responses.reads } }));
    onDynamo(({ operation }) => (operation === 'BatchGetItem' ? (faults.shift() ?? byArn) : undefined));
    expect(await world.json(run('reads', '--seed 2 --undo --partitions 1'))).toMatchObject({ code: 0 });
    expect(await world.json('rollback reads --yes')).toMatchObject({ code: 0 });
    expect([faults, await world.items('reads')]).toEqual([[], before]);
  });

  test('a TTL that was refused once is set by the next run, and one that is on already is no failure', async () => {
    await world.write('ttl.ts', datasetSource().replace("type: 'S' }", "type: 'S' }, ttl: 'expires'"));
    const answers = [
      { error: 'AccessDeniedException', message: 'Not allowed yet' },
      { error: 'ValidationException', message: 'TimeToLive is already enabled' },
    ];
    onDynamo(({ operation }) => (operation === 'UpdateTimeToLive' ? answers.shift() : undefined));
    expect(failure(await world.json(run('ttl', '', 'ttl')))).toEqual([3, expect.stringContaining('Not allowed yet')]);
    expect([(await world.json(run('ttl', '', 'ttl'))).code, answers]).toEqual([0, []]);
  });

  test.each([
    ['DELETING', 'is being deleted'],
    ['ARCHIVED', 'is archived'],
  ])('a table that is %s is refused for that', async (TableStatus, cause) => {
    await world.dynamo.createTable(TableStatus, { partitionKey: 'pk' });
    const changed = rewritten(({ Table }) => ({ Table: { ...Table, TableStatus } }));
    onDynamo(({ operation }) => (operation === 'DescribeTable' ? changed : undefined));
    expect(failure(await world.json(run(TableStatus)))).toEqual([2, expect.stringContaining(cause)]);
  });

  test('a certificate that only the worker distrusts fails the run with that cause', async () => {
    const tls = await createCertificate();
    const [dynamo, redis] = await Promise.all([startDynamo({ tls }), startRedis()]);
    const env = { ...dynamo.env, PENSTOCK_REDIS_URL: redis.url, PENSTOCK_STORE: 's3://bucket/tls' };
    const worker = await world.worker('--threads 1', { ...env, NODE_EXTRA_CA_CERTS: undefined });
    onTestFinished(() => Promise.all([worker.stop('SIGKILL'), dynamo.stop(), redis.stop(), tls.remove()]));
    expect(failure(await world.json(run('tls'), env))).toEqual([1, expect.stringContaining('certificate')]);
  });

  test('a capped verify is limited by its cap', async () => {
    await world.json(run('capped').replace('--count 10', '--count 100'));
    await world.json('verify capped --max-wcu 5 --detach');
    await world.start('status capped --watch').said(/Limited by the rate cap/);
    await world.json('cancel capped');
  });
});

describe('S3', () => {
  const put = (key, ...ids) =>
    world.s3.client.send(
      new PutObjectCommand({ Bucket: 'bucket', Key: key, Body: ids.map((pk) => `{"pk":"${pk}"}\n`).join('') }),
    );
  const importOf = (name) => world.json(`import s3://bucket/${name} --table ${name} --key pk --create-tables`);

  test('a prefix without its slash works under a policy for prefix/*', async () => {
    await put('narrow/1.jsonl', 'a', 'b');
    onS3(({ key, query }) =>
      [key, query.get('prefix')].includes('narrow') ? { error: 'AccessDenied', status: 403 } : undefined,
    );
    expect(await importOf('narrow')).toMatchObject({ code: 0, rows: 2 });
    onS3(({ key }) => (key === 'secret' ? { error: 'AccessDenied', status: 403 } : undefined));
    expect(failure(await importOf('secret'))).toEqual([3, expect.stringContaining('AccessDenied')]);
  });

  test('an archived object is named before anything is written', async () => {
    await Promise.all([put('cold/1.jsonl', 'a'), put('cold/2.jsonl', 'b')]);
    world.s3.alter('bucket', 'cold/2.jsonl', { storageClass: 'GLACIER' });
    expect(failure(await importOf('cold'))).toEqual([2, expect.stringMatching(/archived.*2\.jsonl/)]);
    await expect(world.dynamo.scan('cold')).rejects.toThrow(/ResourceNotFound/);
  });

  test('a rollback in a versioned bucket says that the old versions stay', async () => {
    world.s3.createBucket('versions', { versioned: true });
    await world.json(run('versions', '--out s3://versions/out'));
    expect((await world.json('rollback versions --yes')).stderr).toContain('keeps old versions');
  });
});

test.each([
  ['S3', onS3, ({ key }) => key?.includes('/data/part-'), { error: 'SlowDown', status: 503, message: 'Not so fast' }],
  [
    'DynamoDB',
    onDynamo,
    ({ operation }) => operation === 'BatchWriteItem',
    { error: 'ExpiredTokenException', message: 'The token has expired' },
  ],
])("status shows %s's own error, and the run goes on after it", async (service, hook, matches, refusal) => {
  hook((request) => (matches(request) ? refusal : undefined));
  const producer = world.start(run(`away-${service}`));
  await producer.said(new RegExp(`${service} is failing: .*${refusal.message}`));
  const { stdout } = await world.penstock(`status away-${service}`);
  expect(stdout).toMatch(new RegExp(`${service}, which has failed for [\\d.]+ s: .*${refusal.message}`));
  unhook();
  expect((await producer.finished).code).toBe(0);
});

describe('Redis', () => {
  async function ownRedis(...commands) {
    const server = await startRedis();
    onTestFinished(() => server.stop());
    const client = new Redis(server.url);
    for (const command of commands) await client.call(...command.split(' '));
    client.disconnect();
    return (login = '') => ({
      PENSTOCK_REDIS_URL: server.url.replace('//', `//${login}`),
      PENSTOCK_STORE: `s3://bucket/redis-${server.port}`,
    });
  }

  test('a replica is refused as one', async () => {
    const envOf = await ownRedis(`REPLICAOF 127.0.0.1 ${world.redis.port}`);
    expect(failure(await world.json(run('replica'), envOf()))).toEqual([
      3,
      expect.stringContaining("primary's address"),
    ]);
  });

  test("the manual's ACL is enough, with a % in the password, and a narrower one is named", async () => {
    const [, rules] = /an ACL user +\| allow `(.*?)`/.exec(readFileSync('docs/fleet.md', 'utf8'));
    const envOf = await ownRedis(`ACL SETUSER app on >100%sure ${rules}`, 'ACL SETUSER narrow on >x ~other:* +@all');
    const worker = await world.worker('--threads 1', envOf('app:100%sure@'));
    onTestFinished(() => worker.stop('SIGKILL'));
    expect(await world.json(run('acl'), envOf('app:100%sure@'))).toMatchObject({ code: 0, rows: 20 });
    expect(worker.output()).not.toContain('NOPERM');
    expect(failure(await world.json(run('narrow'), envOf('narrow:x@')))).toEqual([
      3,
      expect.stringContaining('needs the keys penstock:*'),
    ]);
  });
});
