import { Stack } from 'aws-cdk-lib';
import * as iam from 'aws-cdk-lib/aws-iam';
import { PERMISSIONS, type Role } from './permissions.ts';
import type { Settings } from './settings.ts';

/** Lets a task's role use the store, and the tables and buckets that the settings name. */
export function grantAccess(to: iam.IRole, role: Role, store: string, settings: Settings): void {
  const stack = Stack.of(to);
  const allow = (actions: string[], resources: string[], conditions?: Record<string, unknown>): void => {
    if (resources.length > 0) to.addToPrincipalPolicy(new iam.PolicyStatement({ actions, resources, conditions }));
  };
  const bucketOf = (url: string): string => `arn:${stack.partition}:s3:::${url.split('/')[2]}`;
  const pathOf = (url: string): string => url.replace('s3://', `arn:${stack.partition}:s3:::`).replace(/\/$/, '');

  const written = [store, ...settings.outputs];
  allow(
    PERMISSIONS.objects,
    written.map((url) => `${pathOf(url)}/*`),
  );
  // On the whole bucket: under a condition on the prefix, S3 may answer 403 for a key that is only missing.
  allow(PERMISSIONS.bucket, written.map(bucketOf));
  if (role !== 'board') {
    // A source may be one file or a folder.
    allow(
      ['s3:GetObject'],
      settings.sources.flatMap((url) => [pathOf(url), `${pathOf(url)}/*`]),
    );
    allow(['s3:ListBucket'], settings.sources.map(bucketOf));
  }

  const names = settings.newTable ? [...settings.tables, settings.newTable] : settings.tables;
  const tables = names.map((resourceName) => stack.formatArn({ service: 'dynamodb', resource: 'table', resourceName }));
  allow(PERMISSIONS.tables[role], tables);
  if (role !== 'producer') return;
  allow(PERMISSIONS.counting, tables, { StringEquals: { 'dynamodb:Select': 'COUNT' } });
  if (settings.createTables) allow(PERMISSIONS.creating, tables);
}
