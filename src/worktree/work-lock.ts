import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { mendBranchMove } from '../checkpoint/branch/change.js';
import { mendRewind } from '../checkpoint/branch/rewind.js';
import type { Repository } from '../git/repository.js';
import { processExists } from '../platform/processes.js';
import { Lock } from '../state/lock.js';
import { GitbakError } from '../support/errors.js';
import { listIfPresent } from '../support/files.js';
import { quoted } from '../support/text.js';

/**
 * Runs `work` while no other gitbak, in any process, changes this work tree or its checkpoints. It first mends what
 * a killed one left. By default it waits for as long as one git call may take.
 */
export async function withWorkLock<T>(
  repo: Repository,
  work: () => Promise<T>,
  keepWaiting = (waitedMs: number): boolean => waitedMs < repo.git.timeoutMs,
): Promise<T> {
  if (!existsSync(repo.gitDir)) {
    throw new GitbakError('repository', `the repository at ${quoted(repo.root)} is gone`, {
      hint: 'if it was moved, start gitbak in its new place',
    });
  }
  const lock = new Lock(join(repo.stateDir, 'work.lock'));
  if (!(await lock.acquire({}, keepWaiting))) {
    throw new GitbakError('busy', `another gitbak command (pid ${lock.holder()?.pid}) is busy in this work tree`, {
      hint: 'try again once it has finished',
    });
  }
  try {
    removeLeftovers(repo);
    await mendBranchMove(repo);
    await mendRewind(repo);
    return await work();
  } finally {
    lock.release();
  }
}

function removeLeftovers({ stateDir }: Repository): void {
  for (const name of listIfPresent(stateDir)) {
    const pid = /\.(\d+)-\w+\.tmp(\.lock)?$/.exec(name)?.[1];
    if (pid && !processExists(Number(pid))) rmSync(join(stateDir, name), { recursive: true, force: true });
  }
}
