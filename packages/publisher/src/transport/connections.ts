import { type ConnectionOptions, createSecureContext } from 'node:tls';
import type { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { type Dispatcher, EnvHttpProxyAgent, Pool } from 'undici';
import type { Settings } from '../options.ts';

const TLS_OPTIONS = [
  'ca',
  'cert',
  'key',
  'pfx',
  'passphrase',
  'crl',
  'ciphers',
  'minVersion',
  'maxVersion',
  'secureContext',
  'servername',
  'rejectUnauthorized',
  'checkServerIdentity',
  'lookup',
] as const;
const PLAIN_LOOPBACK = /^http:\/\/(localhost|127\.\d+\.\d+\.\d+|\[::1\])(:|$)/;

/** Connections to `origin` that trust what the client trusts, through the environment's proxy if it names one. */
export function openConnections(
  client: DynamoDBClient,
  origin: string,
  settings: Pick<Settings, 'maxInFlight' | 'connectTimeoutMs'>,
): Dispatcher {
  const { maxInFlight: connections, connectTimeoutMs } = settings;
  const tls = tlsOptionsOf(client);
  // Without a shared context, each connection would parse the certificates again.
  const connect = { secureContext: createSecureContext(tls), ...tls, timeout: connectTimeoutMs };
  // The publisher keeps one deadline for the whole of a request, which a trickling reply cannot put off.
  const options = { connect, connections, headersTimeout: 0, bodyTimeout: 0, maxResponseSize: 64 << 20 };
  const { HTTPS_PROXY, https_proxy, HTTP_PROXY, http_proxy } = process.env;
  // An emulator on this machine is out of any proxy's reach.
  const direct = PLAIN_LOOPBACK.test(origin) || !(HTTPS_PROXY || https_proxy || HTTP_PROXY || http_proxy);
  return direct ? new Pool(origin, options) : new EnvHttpProxyAgent({ ...options, connectTimeout: connectTimeoutMs });
}

function tlsOptionsOf(client: DynamoDBClient): ConnectionOptions {
  const handler: { httpHandlerConfigs?(): { httpsAgent?: { options?: ConnectionOptions } } } = Object(
    client.config.requestHandler,
  );
  const options = handler.httpHandlerConfigs?.().httpsAgent?.options ?? {};
  return Object.fromEntries(
    TLS_OPTIONS.flatMap((name) => (options[name] === undefined ? [] : [[name, options[name]]])),
  );
}
