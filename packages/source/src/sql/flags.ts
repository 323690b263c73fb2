/** The flags that only a SQL source has. This file imports nothing, so that `--help` stays quick. */
export const SQL_FLAGS: { flags: string; description: string }[] = [
  { flags: '--from <table>', description: 'SQL: the table or view to read, as name or schema.name' },
  { flags: '--where <sql>', description: 'SQL: import only the rows that meet this condition' },
  { flags: '--columns <names>', description: 'SQL: read only these columns, separated by commas' },
  { flags: '--split-column <name>', description: 'SQL: cut slices on this column, instead of the time or the key' },
  { flags: '--max-connections <n>', description: 'SQL: the most connections from the whole fleet (default: 8)' },
  { flags: '--query-timeout <seconds>', description: 'SQL: how long the server may stay silent (default: 600)' },
  { flags: '--tls <mode>', description: 'SQL: disable, prefer (default), require, verify-ca or verify-full' },
  { flags: '--tls-ca <file>', description: 'SQL: the certificates to trust, in PEM; implies --tls verify-full' },
  { flags: '--allow-filtering', description: 'Lindorm: allow a filter that makes every slice scan the whole table' },
];

export function isSqlLocation(location: string): boolean {
  return /^(mysql|mariadb|lindorm|postgres|postgresql):/i.test(location);
}

/** The password in a SQL URL, for the `PENSTOCK_SOURCE_PASSWORD` of a worker that this process starts. */
export function passwordOf(location: string): string | undefined {
  if (!isSqlLocation(location) || !URL.canParse(location)) return undefined;
  const url = new URL(location);
  return percentDecoded(url.password) || url.searchParams.get('password') || undefined;
}

/** A `%` that starts no escape is kept, as people paste passwords without encoding them. */
export function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
