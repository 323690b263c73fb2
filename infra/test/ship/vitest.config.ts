import { defineConfig } from 'vitest/config';

// These checks install from the npm registry and take minutes, so `npm test` leaves them to `npm run test:ship`.
export default defineConfig({
  test: {
    root: import.meta.dirname,
    include: ['*.ship.ts'],
    globalSetup: ['workbench.ts'],
    maxWorkers: 2,
    testTimeout: 900_000,
    hookTimeout: 900_000,
  },
});
