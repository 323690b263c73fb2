import { expect, test } from 'vitest';
import { PERMISSIONS } from '../ecs/src/permissions.ts';
import { find, mentions, read, sources } from './product.ts';

/** S3's actions are not named after its calls. */
const S3_ACTIONS = {
  AbortMultipartUpload: 's3:AbortMultipartUpload',
  CompleteMultipartUpload: 's3:PutObject',
  CreateMultipartUpload: 's3:PutObject',
  DeleteObjects: 's3:DeleteObject',
  GetObject: 's3:GetObject',
  HeadObject: 's3:GetObject',
  ListMultipartUploads: 's3:ListBucketMultipartUploads',
  ListObjectsV2: 's3:ListBucket',
  PutObject: 's3:PutObject',
  UploadPart: 's3:PutObject',
};
const CALL = /(?<=\bnew (?:\w+\.)?)[A-Z]\w+(?=Command\()|(?<=DynamoDB_20120810\.|\bpaginate)[A-Z]\w+/g;
const CODE = {
  worker: ['apps/worker', 'packages/publisher', 'packages/run'],
  producer: ['apps/producer', 'packages/run'],
  board: ['apps/board', 'packages/run'],
};

const filesOf = (workspaces) => find(...workspaces.map((workspace) => `${workspace}/src/**/*.ts`));
const { objects, bucket, tables, counting, creating } = PERMISSIONS;

test('the roles may do on S3 what the store does, and no more', () => {
  const actions = mentions(CALL, filesOf(['packages/store'])).map((call) => S3_ACTIONS[call] ?? call);
  expect(new Set([...objects, ...bucket])).toEqual(new Set(actions));
});

test.each(Object.entries(CODE))('the %s may do on DynamoDB what its code does, and no more', (role, workspaces) => {
  const allowed = [...tables[role], ...(role === 'producer' ? [...counting, ...creating] : [])];
  expect(allowed.sort()).toEqual(mentions(CALL, filesOf(workspaces)).map((call) => `dynamodb:${call}`));
});

test('no other code calls AWS', () => {
  const counted = new Set(filesOf(['packages/store', ...Object.values(CODE).flat()]));
  const others = sources.filter((file) => !counted.has(file));
  expect(mentions(CALL, others)).toEqual([]);
});

test('every scan only counts, which is all that the role allows', () => {
  const scans = mentions(/new ScanCommand\([^)]*\)/g, sources);
  expect(scans).toEqual([expect.stringContaining("Select: 'COUNT'")]);
});

test('the fleet page lists the same actions', () => {
  const rows = read('docs/fleet.md')
    .split('\n')
    .map((line) => line.match(/\b(?:s3|dynamodb):[A-Z]\w+(?=`)/g))
    .filter(Boolean);
  expect(rows).toEqual([objects, bucket, tables.worker, tables.board, tables.producer, counting, creating]);
});
