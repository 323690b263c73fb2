import { portOf } from './dialer.ts';

const LOOPBACK = /^(localhost|127\.\d+\.\d+\.\d+|\[::1\])$/;

/** The proxy to reach an origin by: the client's own, or else the environment's, unless `NO_PROXY` names the origin. */
export function proxyFor(origin: URL, clientProxy: unknown, env: NodeJS.ProcessEnv = process.env): URL | undefined {
  const secure = origin.protocol === 'https:';
  // An emulator on this machine is out of any proxy's reach.
  if (!secure && LOOPBACK.test(origin.hostname)) return undefined;
  const exempt = (env.no_proxy || env.NO_PROXY || '').toLowerCase().split(/[\s,]+/);
  if (exempt.some((entry) => names(entry, origin))) return undefined;
  if (secure && clientProxy instanceof URL) return clientProxy;
  const text = (secure && (env.https_proxy || env.HTTPS_PROXY)) || env.http_proxy || env.HTTP_PROXY;
  if (!text) return undefined;
  const url = text.includes('://') ? text : `http://${text}`;
  // The value is not shown, as it may hold a password.
  if (!/^https?:/i.test(url) || !URL.canParse(url)) {
    throw new Error('Invalid URL in HTTPS_PROXY or HTTP_PROXY: a proxy is http://host:port or https://host:port');
  }
  return new URL(url);
}

/** An entry is `*`, or a host that stands for its subdomains too, with or without a port. */
function names(entry: string, origin: URL): boolean {
  const [, host, port] = /^(?:\*?\.)?(.+?)(?::(\d+))?$/.exec(entry) ?? [];
  if (port !== undefined && Number(port) !== portOf(origin)) return false;
  return host === '*' || (host !== undefined && `.${origin.hostname}`.endsWith(`.${host}`));
}
