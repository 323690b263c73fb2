// Part of the build's output: it loads the files that `build-vendor.mjs` writes.
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';
import { threadId } from 'node:worker_threads';
import { crc32 } from 'node:zlib';

const loaded = new Map();

function cacheOf(file) {
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'penstock', 'code');
  return join(folder, `${file}-${process.versions.v8}-${process.arch}`);
}

/** V8 would crash on a damaged cache, so the file starts with a checksum. */
function readCache(file) {
  try {
    const bytes = readFileSync(cacheOf(file));
    return bytes.readUInt32LE() === crc32(bytes.subarray(4)) ? bytes.subarray(4) : undefined;
  } catch {
    return undefined;
  }
}

function writeCache(file, script) {
  try {
    const path = cacheOf(file);
    const temporary = `${path}.${process.pid}-${threadId}`;
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    const bytes = Buffer.concat([Buffer.alloc(4), script.createCachedData()]);
    bytes.writeUInt32LE(crc32(bytes.subarray(4)));
    writeFileSync(temporary, bytes);
    renameSync(temporary, path);
  } catch {
    // Without a folder to write to, as in a container, each start only takes a little longer.
  }
}

export function loadVendor(file) {
  if (loaded.has(file)) return loaded.get(file);
  const filename = fileURLToPath(new URL(file, import.meta.url));
  const cachedData = readCache(file);
  const script = new Script(`(function (module, require) {${readFileSync(filename, 'utf8')}\n})`, {
    filename,
    cachedData,
  });
  const module = { exports: {} };
  script.runInThisContext()(module, createRequire(filename));
  // By the exit, the cache also has the functions that were compiled only when they were first called.
  if (!cachedData || script.cachedDataRejected) process.once('exit', () => writeCache(file, script));
  loaded.set(file, module.exports);
  return module.exports;
}
