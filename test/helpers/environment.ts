import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const { PATH, CI, TEST_FULL, TEST_REF_FORMAT, TEST_HASH } = process.env;
const [, major, minor] = /(\d+)\.(\d+)/.exec(execFileSync('git', ['--version'], { encoding: 'utf8' }));

/** `npm test` samples the sweeps, and `npm run test:sweeps` runs them whole. */
export const IS_FULL = TEST_FULL === '1';
export const IS_REFTABLE = TEST_REF_FORMAT === 'reftable';

/** For a test of what an older git does not have. CI also runs the situations on the newest. */
export const gitIsBefore = (version) => Number(major) === 2 && Number(minor) < Number(version.split('.')[1]);

/** A test that drives a program which is not installed is skipped, except in CI. */
export function lacks(program) {
  const isMissing = spawnSync('sh', ['-c', `command -v ${program}`]).status !== 0;
  if (isMissing && CI) throw new Error(`${program} is not installed, and CI skips no test for that`);
  if (isMissing) process.stderr.write(`${program} is not installed, so the tests that need it are left out\n`);
  return isMissing;
}

/** Makes a HOME in `sandbox`, and gives variables that hold none of the machine's settings. */
export function sealedEnvironment(sandbox) {
  const HOME = join(sandbox, 'home');
  mkdirSync(HOME);
  writeFileSync(
    join(HOME, '.gitconfig'),
    '[user]\nname = Test\nemail = test@example.com\n[init]\ndefaultBranch = main\n',
  );
  return {
    PATH,
    HOME,
    TMPDIR: sandbox,
    TZ: 'UTC',
    LANG: 'C.UTF-8',
    GIT_CONFIG_NOSYSTEM: '1',
    ...(TEST_REF_FORMAT && { GIT_DEFAULT_REF_FORMAT: TEST_REF_FORMAT }),
    ...(TEST_HASH && { GIT_DEFAULT_HASH: TEST_HASH }),
  };
}
