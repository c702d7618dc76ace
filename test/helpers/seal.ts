// Every test gets its own HOME, and sees none of the machine's settings.
import { mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach } from 'vitest';

const parent = realpathSync(tmpdir());
const { PATH } = process.env;

beforeEach(({ onTestFinished }) => {
  const sandbox = mkdtempSync(join(parent, 'gb-'));
  for (const name of Object.keys(process.env)) if (!/^(VITEST|TEST_)/.test(name)) delete process.env[name];
  const HOME = join(sandbox, 'home');
  Object.assign(process.env, { PATH, HOME, TMPDIR: sandbox, TZ: 'UTC', GIT_CONFIG_NOSYSTEM: '1', LANG: 'C.UTF-8' });
  mkdirSync(HOME);
  writeFileSync(
    join(HOME, '.gitconfig'),
    '[user]\nname = Test\nemail = test@example.com\n[init]\ndefaultBranch = main\n',
  );
  // Registered first, so it runs after whatever the test has to stop.
  onTestFinished(() => rmSync(sandbox, { recursive: true, force: true, maxRetries: 5 }));
});
