// Runs once before all tests: makes the repository that most of them start from a copy of.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { sealedEnvironment } from './environment.js';

export default function setup() {
  const sandbox = mkdtempSync(join(tmpdir(), 'gb-template-'));
  const script = 'git init -q r; cd r; rm .git/hooks/*; echo one > f; git add f; git commit -qm start';
  execFileSync('sh', ['-ec', script], { cwd: sandbox, env: sealedEnvironment(sandbox) });
  process.env.TEST_TEMPLATE = join(sandbox, 'r');
  return () => rmSync(sandbox, { recursive: true, force: true });
}
