import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const ON_LINUX = {
  include: ['test/**/*.test.ts'],
  globalSetup: ['test/helpers/template.ts'],
  setupFiles: ['test/helpers/seal.ts'],
};
// The other tests set their scenes with bash and GNU's tools, and read /proc.
const ON_OTHERS = { include: ['test/windows/*.test.js'] };

export default defineConfig({
  test: {
    ...(process.platform === 'linux' ? ON_LINUX : ON_OTHERS),
    // Only ends a test that hangs. No test measures time.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // One more than there are cores, since a test often waits for another process.
    maxWorkers: availableParallelism() + 1,
    // A test mostly starts processes. Optimising its code never pays, and a larger process is slower to fork.
    execArgv: ['--no-opt', '--single-threaded-gc', '--optimize-for-size'],
  },
});
