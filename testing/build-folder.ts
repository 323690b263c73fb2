import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** Gives each vitest process a folder of its own to build the bin into, so that two can run side by side. */
export default function setup(): () => void {
  // Inside the checkout, so that the built files find their dependencies.
  const parent = fileURLToPath(new URL('../.builds', import.meta.url));
  mkdirSync(parent, { recursive: true });
  const folder = mkdtempSync(join(parent, 'test-'));
  process.env.PENSTOCK_TEST_BUILDS = folder;
  return () => rmSync(folder, { recursive: true, force: true });
}
