import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    globalSetup: ['test/helpers/template.ts'],
    setupFiles: ['test/helpers/seal.ts'],
    // Only ends a test that hangs. No test measures time.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // One more than there are cores, since a test often waits for another process.
    maxWorkers: availableParallelism() + 1,
  },
});
