// Runs the property tests at length. Usage: npm run test:long [-- RUNS [SEED]]
import { spawnSync } from 'node:child_process';

const [runs = '200', seed = String(Math.floor(Math.random() * 2 ** 31))] = process.argv.slice(2);
console.log(`To repeat this run: npm run test:long -- ${runs} ${seed}`);
const tests = [
  'test/sweeps/product.test.ts',
  'test/sweeps/model.test.ts',
  'test/sweeps/restore.test.ts',
  'test/sweeps/revert.test.ts',
  'test/sweeps/retention.test.ts',
  'test/sweeps/undo.test.ts',
];
const env = { ...process.env, TEST_RUNS: runs, TEST_SEED: seed };
process.exit(spawnSync('npx', ['vitest', 'run', '--bail=1', ...tests], { env, stdio: 'inherit' }).status ?? 1);
