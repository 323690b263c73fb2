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

/** Node's agent, or a proxy agent that extends it. */
interface ClientAgent {
  options?: ConnectionOptions;
  proxy?: unknown;
}

/** How the client reaches the network, so that the direct transport can do the same. */
export class Network {
  readonly #agent: ClientAgent;

  private constructor(agent: ClientAgent) {
    this.#agent = agent;
  }

  /** Undefined for a client with a request handler of its own kind, which may not use the network at all. */
  static async of(client: DynamoDBClient): Promise<Network | undefined> {
    const handler: { configProvider?: Promise<{ httpsAgent?: ClientAgent }> } = Object(client.config.requestHandler);
    const agent = (await handler.configProvider)?.httpsAgent;
    return agent && new Network(agent);
  }

  mayUseProxy(origin: string): boolean {
    const { HTTPS_PROXY, https_proxy, HTTP_PROXY, http_proxy } = process.env;
    const named = this.#agent.proxy instanceof URL || HTTPS_PROXY || https_proxy || HTTP_PROXY || http_proxy;
    // An emulator on this machine is out of any proxy's reach.
    return Boolean(named) && !PLAIN_LOOPBACK.test(origin);
  }

  open(origin: string, settings: Pick<Settings, 'maxInFlight' | 'connectTimeoutMs'>): Dispatcher {
    const { maxInFlight: connections, connectTimeoutMs: connectTimeout } = settings;
    const { options: given = {}, proxy } = this.#agent;
    const tls = Object.fromEntries(
      TLS_OPTIONS.flatMap((name) => (given[name] === undefined ? [] : [[name, given[name]]])),
    );
    // Without a shared context, each connection would parse the certificates again.
    const connect = { secureContext: createSecureContext(tls), ...tls, timeout: connectTimeout };
    // The publisher keeps one deadline for the whole of a request, which a trickling reply cannot put off.
    const options = { connect, connections, headersTimeout: 0, bodyTimeout: 0, maxResponseSize: 64 << 20 };
    if (!this.mayUseProxy(origin)) return new Pool(origin, options);
    return new EnvHttpProxyAgent({
      ...options,
      connectTimeout,
      ...(proxy instanceof URL && { httpsProxy: proxy.href }),
    });
  }
}
