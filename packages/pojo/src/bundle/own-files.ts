import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';

const FILES = {
  penstock: { source: '../public.ts', built: './index.js' },
  runtime: { source: '../runtime/main.ts', built: './dataset-runtime.js' },
  faker: { source: '../runtime/faker.ts', built: './dataset-faker.js' },
  foo: { source: '../foo/foo.ts', built: './dataset-foo.js' },
};
const fromSource = import.meta.url.endsWith('.ts');

export const BUILT_IN_DATASETS = ['foo'] as const;

/** The folder that holds all of Penstock's own code. Its dependencies resolve from there. */
export const ownFolder = dirname(fileURLToPath(new URL(fromSource ? '../../../x' : './x', import.meta.url)));

/** A module of Penstock's that goes into bundles. The built names are entries in scripts/build.mjs. */
export function ownFile(name: keyof typeof FILES): string {
  return fileURLToPath(new URL(FILES[name][fromSource ? 'source' : 'built'], import.meta.url));
}
