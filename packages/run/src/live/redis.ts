import { badInput, messageOf, PenstockError } from '@penstock/errors';
import { Cluster, Redis, type RedisOptions } from 'ioredis';

export type Connection = Redis | Cluster;

/** The address without its password. */
export function redisLabel(url: string): string {
  const { protocol, host } = parse(url);
  return `${protocol}//${host}`;
}

function parse(url: string): URL {
  const parsed = URL.canParse(url) ? new URL(url) : undefined;
  if (parsed?.hostname && ['redis:', 'rediss:'].includes(parsed.protocol)) return parsed;
  // The value is not shown, as it may hold a password.
  throw badInput(
    'The Redis address is not a redis:// or rediss:// URL.',
    'Write it as redis://[user:password@]host:6379, with special characters in the password percent-encoded.',
  );
}

/**
 * Connects to one server, or to the cluster that it belongs to. A `patient` connection holds its commands through an
 * outage, as BullMQ's workers need; the other kind fails them within seconds.
 */
export async function connectRedis(url: string, { patient }: { patient: boolean }): Promise<Connection> {
  const { protocol, hostname, port, username, password, pathname } = parse(url);
  const node = { host: hostname.replace(/^\[|\]$/g, ''), port: Number(port || 6379) };
  const retryStrategy = (times: number): number => Math.min(100 * times, 1000);
  const options: RedisOptions = {
    username: decodeURIComponent(username) || undefined,
    password: decodeURIComponent(password) || process.env.PENSTOCK_REDIS_PASSWORD || undefined,
    ...(protocol === 'rediss:' && { tls: /^[\d.]+$|:/.test(node.host) ? {} : { servername: node.host } }),
    connectTimeout: 5_000,
    disconnectTimeout: 100,
    keepAlive: 10_000,
    // After a failover the old primary may keep its connections, while its name already leads to the new one.
    reconnectOnError: (error) => error.message.includes('READONLY'),
    ...(patient
      ? { maxRetriesPerRequest: null, socketTimeout: 30_000 }
      : { maxRetriesPerRequest: 2, commandTimeout: 10_000 }),
  };
  const db = Number(pathname.slice(1) || 0);
  const single = new Redis({ ...options, ...node, db, retryStrategy, lazyConnect: true });
  await reach(single, url);
  if (!(await single.info('cluster')).includes('cluster_enabled:1')) return single;

  single.disconnect();
  const cluster = new Cluster([node], {
    redisOptions: options,
    clusterRetryStrategy: retryStrategy,
    // A certificate names the host, so the name must not be replaced by its address.
    dnsLookup: (address, done) => done(null, address),
    lazyConnect: true,
  });
  await reach(cluster, url);
  return cluster;
}

async function reach(redis: Connection, url: string): Promise<void> {
  let cause: unknown;
  redis.on('error', (error) => {
    cause ??= error;
  });
  const deadline = setTimeout(() => redis.disconnect(), 15_000);
  try {
    await redis.connect();
    await redis.ping();
  } catch (error) {
    redis.disconnect();
    const reason = messageOf(cause ?? error);
    throw new PenstockError('service', `Cannot use Redis at ${redisLabel(url)}: ${reason}`, {
      hint: hintFor(reason, url),
    });
  } finally {
    clearTimeout(deadline);
  }
}

function hintFor(reason: string, url: string): string {
  if (/NOAUTH|WRONGPASS/.test(reason)) return 'Give the password in PENSTOCK_REDIS_PASSWORD, or in the address.';
  if (/certificate/i.test(reason)) {
    return 'Use a host name that the certificate has. For a private authority, name its file in NODE_EXTRA_CA_CERTS.';
  }
  const general = 'Check --redis or PENSTOCK_REDIS_URL. With neither, Penstock starts a private Redis for one machine.';
  // A server that wants the other protocol hangs up or stays silent.
  if (!/ECONNRESET|EPIPE|closed|timed ?out|SSL/i.test(reason)) return general;
  const other = parse(url).protocol === 'redis:' ? 'needs TLS, write rediss://' : 'has no TLS, write redis://';
  return `If the server ${other} as the scheme. ${general}`;
}

/** Refuses a server that would lose jobs. */
export async function checkRedis(redis: Connection): Promise<void> {
  for (const node of redis instanceof Cluster ? redis.nodes('master') : [redis]) {
    const info = await node.info();
    const version = /^redis_version:(\S+)/m.exec(info)?.[1] ?? '';
    const [major = 0, minor = 0] = version.split('.').map(Number);
    if (major * 100 + minor < 602) throw badInput(`Redis ${version} is too old.`, 'Use Redis 6.2 or later, or Valkey.');
    const policy = /^maxmemory_policy:(\S+)/m.exec(info)?.[1];
    if (policy && policy !== 'noeviction') {
      throw badInput(
        `Redis has maxmemory-policy ${policy}, so it may drop jobs without a word.`,
        'Set maxmemory-policy to noeviction (on ElastiCache, in a custom parameter group).',
      );
    }
  }
}
