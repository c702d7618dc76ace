import { rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect } from 'vitest';
import { start } from './command.js';
import { IS_FULL } from './environment.js';

const KILLER = fileURLToPath(new URL('kill-at.js', import.meta.url));

/**
 * Runs the command on a copy of `template` once for each point at which it can be killed. Returns how many.
 * `warning` is one that the situation calls for.
 */
export async function killAtEachPoint(template, args, check, stride = IS_FULL ? 1 : 23, warning = '') {
  for (let point = stride; ; point += stride) {
    const repo = template.copy();
    const run = start(repo, args, {
      env: { GITBAK_VAULT: 'false', KILL_AT: point, NODE_OPTIONS: `--import=${KILLER}` },
    });
    const isThrough = await run.sees(/✓ [A-Z]|Press Ctrl|before the command/).then(
      () => true,
      () => false,
    );
    await run.stop('SIGKILL');
    if (isThrough) return point - 1;
    const unexpected = run.stderr.replace(/^gitbak: a copy.*\nhint.*\n/, '').replace(warning, '');
    expect([point, unexpected, repo.fsck()]).toEqual([point, '', '']);
    await check(repo, point);
    rmSync(repo.root, { recursive: true, force: true, maxRetries: 5 });
  }
}
