import { Readable } from 'node:stream';
import { DescribeTableCommand, type DescribeTableOutput } from '@aws-sdk/client-dynamodb';
import type { Settings } from '../options.ts';
import { schemaOf, type TableSchema } from '../schema.ts';
import type { Network } from './connections.ts';
import { timeoutError } from './failure.ts';
import type { Route } from './signer.ts';

interface SignedRequest {
  protocol: string;
  hostname: string;
  port?: number;
  path: string;
  headers: Record<string, string>;
  body: string | Uint8Array;
}

type DescribeSettings = Pick<Settings, 'client' | 'maxInFlight' | 'connectTimeoutMs' | 'requestTimeoutMs'>;

/**
 * Reads a table's keys through the client, and notes where the client sent the request. That one look settles all
 * that decides an endpoint: environment, profile, FIPS, dual stack and account-based hosts.
 */
export async function describeTable(
  table: string,
  settings: DescribeSettings,
  network: Network | undefined,
): Promise<{ schema: TableSchema; route: Route | undefined }> {
  const command = new DescribeTableCommand({ TableName: table });
  const abort = new AbortController();
  let route: Route | undefined;
  command.middlewareStack.add(
    (next) => async (args) => {
      const request = args.request as SignedRequest;
      route = routeOf(request);
      // The SDK ignores HTTPS_PROXY, and where there is a proxy there is often no other way out.
      if (!route || !network?.mayUseProxy(route.origin)) return next(args);
      return { response: await sendByProxy(request, route, network, settings, abort.signal) };
    },
    { step: 'deserialize', priority: 'low' },
  );
  const { Table = {} } = await new Promise<DescribeTableOutput>((resolve, reject) => {
    const timer = setTimeout(() => {
      reject(timeoutError(settings.requestTimeoutMs));
      abort.abort();
    }, settings.requestTimeoutMs).unref();
    settings.client
      .send(command, { abortSignal: abort.signal })
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
  return { schema: { ...schemaOf(Table), name: table }, route };
}

function routeOf({ protocol, hostname, port, path, headers }: SignedRequest): Route | undefined {
  const [, region, service] = /\/\d{8}\/([^/]+)\/([^/]+)\/aws4_request/.exec(headers.authorization ?? '') ?? [];
  if (!region || !service) return undefined;
  const authority = port ? `${hostname}:${port}` : hostname;
  const host = headers.host ?? authority;
  return { origin: `${protocol}//${authority}`, host, path: path || '/', region, service, userAgent: 'penstock' };
}

async function sendByProxy(
  { headers, body }: SignedRequest,
  { origin, path }: Route,
  network: Network,
  settings: DescribeSettings,
  signal: AbortSignal,
) {
  const connections = network.open(origin, settings);
  try {
    const reply = await connections.request({ origin, path, method: 'POST', headers, body, signal });
    const bytes = Buffer.from(await reply.body.arrayBuffer());
    return { statusCode: reply.statusCode, headers: reply.headers, body: Readable.from([bytes]) };
  } finally {
    await connections.destroy();
  }
}
