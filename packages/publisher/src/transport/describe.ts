import { DescribeTableCommand, type DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { schemaOf, type TableSchema } from '../schema.ts';
import { timeoutError } from './failure.ts';
import type { Route } from './signer.ts';

interface SignedRequest {
  protocol: string;
  hostname: string;
  port?: number;
  path: string;
  headers: Record<string, string | undefined>;
}

/**
 * Reads a table's keys through the client, and notes where the client sent the request. That one look settles all
 * that decides an endpoint: environment, profile, FIPS, dual stack and account-based hosts.
 */
export async function describeTable(
  client: DynamoDBClient,
  table: string,
  timeoutMs: number,
): Promise<{ schema: TableSchema; route: Route | undefined }> {
  const command = new DescribeTableCommand({ TableName: table });
  let request: SignedRequest | undefined;
  command.middlewareStack.add(
    (next) => (args) => {
      request = args.request as SignedRequest;
      return next(args);
    },
    { step: 'deserialize' },
  );
  const abort = new AbortController();
  const { Table = {} } = await new Promise<{ Table?: Parameters<typeof schemaOf>[0] | undefined }>(
    (resolve, reject) => {
      const timer = setTimeout(() => {
        reject(timeoutError(timeoutMs));
        abort.abort();
      }, timeoutMs).unref();
      client
        .send(command, { abortSignal: abort.signal })
        .then(resolve, reject)
        .finally(() => clearTimeout(timer));
    },
  );
  return { schema: { ...schemaOf(Table), name: table }, route: request && routeOf(request) };
}

function routeOf({ protocol, hostname, port, path, headers }: SignedRequest): Route | undefined {
  const [, region, service] = /\/\d{8}\/([^/]+)\/([^/]+)\/aws4_request/.exec(headers.authorization ?? '') ?? [];
  if (!region || !service) return undefined;
  const authority = port ? `${hostname}:${port}` : hostname;
  const host = headers.host ?? authority;
  return { origin: `${protocol}//${authority}`, host, path: path || '/', region, service, userAgent: 'penstock' };
}
