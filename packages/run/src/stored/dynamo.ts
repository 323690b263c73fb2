import { join } from 'node:path';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { badInput } from '@penstock/errors';
import { useLocalDynamo } from '@penstock/local';
import type { Store } from '@penstock/store';

/** Where a run's tables are: an AWS region, or the embedded DynamoDB at this address. */
export interface DynamoTarget {
  region?: string | undefined;
  localUrl?: string | undefined;
}

export function openDynamo({ region, localUrl }: DynamoTarget, maxAttempts = 3): DynamoDBClient {
  const common = {
    maxAttempts,
    requestHandler: { connectionTimeout: 5_000, requestTimeout: 30_000, throwOnRequestTimeout: true },
  };
  if (!localUrl) return new DynamoDBClient({ ...common, ...(region ? { region } : {}) });
  const credentials = { accessKeyId: 'local', secretAccessKey: 'local' };
  return new DynamoDBClient({ ...common, region: 'us-east-1', endpoint: localUrl, credentials });
}

/** Starts the embedded DynamoDB of a store, or joins the commands that are using it. */
export function useEmbeddedDynamo(store: Store): Promise<{ url: string; release(): Promise<void> }> {
  if (store.url.startsWith('s3://')) {
    throw badInput(
      `--local keeps its tables in the store's folder, and ${store.url} is not a folder.`,
      'Use a folder as --store. The records can still go to S3 with --out.',
    );
  }
  return useLocalDynamo(join(store.url, '.dynamodb'));
}
