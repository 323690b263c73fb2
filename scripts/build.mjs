// Usage: node scripts/build.mjs [folder]
import { chmodSync, readFileSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const outdir = resolve(process.argv[2] ?? join(root, 'dist'));
const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));

rmSync(outdir, { recursive: true, force: true });
// Entries and chunks share one flat folder, so `new URL('./thread.js', import.meta.url)` holds from any of them.
await build({
  absWorkingDir: root,
  entryPoints: {
    penstock: 'apps/producer/src/main.ts',
    thread: 'apps/worker/src/thread/main.ts',
    probe: 'apps/producer/src/launch/probe-thread.ts',
    keeper: 'packages/local/src/keeper/main.ts',
    index: 'packages/pojo/src/public.ts',
    'dataset-runtime': 'packages/pojo/src/runtime/main.ts',
    'dataset-faker': 'packages/pojo/src/runtime/faker.ts',
    'dataset-foo': 'packages/pojo/src/foo/foo.ts',
    publisher: 'packages/publisher/src/public.ts',
  },
  outdir,
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  external: Object.keys(dependencies),
  logLevel: 'warning',
});
chmodSync(join(outdir, 'penstock.js'), 0o755);
