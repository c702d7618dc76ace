// Every test gets its own HOME, and sees none of the machine's settings.
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach } from 'vitest';
import { sealedEnvironment } from './environment.js';

const parent = realpathSync(tmpdir());

beforeEach(({ onTestFinished }) => {
  const sandbox = mkdtempSync(join(parent, 'gb-'));
  for (const name of Object.keys(process.env)) if (!/^(VITEST|TEST_)/.test(name)) delete process.env[name];
  Object.assign(process.env, sealedEnvironment(sandbox));
  // Registered first, so it runs after whatever the test has to stop.
  onTestFinished(() => rmSync(sandbox, { recursive: true, force: true, maxRetries: 5 }));
});
