export { debianRelease, type Unpacked, unpackDebianPackages } from './debian-packages.ts';
export { spawnDependent } from './dependent-process.ts';
export { type DynamoEngine, openDynalite } from './dynalite-engine.ts';
export type { Lease } from './lease.ts';
export { movePrivateRedis, useLocalDynamo, usePrivateRedis } from './private-services.ts';
export { findRedis } from './redis-binary.ts';
export { spawnRedis } from './redis-server.ts';
