export { startMariaDb } from './mariadb.ts';
export { startPostgres } from './postgres.ts';
export { startProxy } from './proxy.ts';
export type { TestDatabase } from './server.ts';
