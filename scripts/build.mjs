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
// The board's page, with its chart library inside.
await build({
  absWorkingDir: root,
  entryPoints: [
    { in: 'apps/board/page/index.html', out: 'board-page' },
    { in: 'apps/board/page/main.ts', out: 'board-page' },
    { in: 'apps/board/page/styles/main.css', out: 'board-page' },
    { in: 'apps/board/page/icon.svg', out: 'board-icon' },
  ],
  loader: { '.html': 'copy', '.svg': 'copy' },
  outdir,
  bundle: true,
  minify: true,
  format: 'esm',
  target: ['chrome111', 'firefox113', 'safari16.4'],
  logLevel: 'warning',
});
chmodSync(join(outdir, 'penstock.js'), 0o755);
