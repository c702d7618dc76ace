import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { commitAsUser } from '../../git/commit.js';
import { complaintOf } from '../../git/git.js';
import { commitIndexLock, copyIndex, lockIndexWith } from '../../git/index-file.js';
import type { Repository } from '../../git/repository.js';
import { Lock } from '../../state/lock.js';
import { GitbakError } from '../../support/errors.js';
import { untilExit } from '../../support/exit.js';
import { uniqueName } from '../../support/files.js';
import type { Checkpointer } from '../checkpointer.js';
import type { Snapshot } from '../scan/snapshotter.js';
import { buildIndex } from './change.js';

/** Stages the snapshot for `work`, and puts the index back as it was if that throws. */
export async function withSnapshotStaged<T>(
  repo: Repository,
  checkpointer: Checkpointer,
  snapshot: Snapshot,
  work: () => Promise<T>,
): Promise<T> {
  const [before = '', staged = ''] = ['before', 'staged'].map((name) =>
    join(repo.stateDir, `${name}.${uniqueName()}.tmp`),
  );
  try {
    await copyIndex(repo, before);
    await buildIndex(repo, snapshot, checkpointer.snapshotter.blobs, staged);
    replaceIndex(repo, staged);
    const putBack = (): void => replaceIndex(repo, before);
    const forget = untilExit(putBack);
    return await work()
      .finally(forget)
      .catch((error: unknown) => {
        putBack();
        throw error;
      });
  } finally {
    for (const path of [before, staged]) rmSync(path, { force: true });
  }
}

/** A real commit of the index: the user's hooks, signing and editor all apply. */
export async function commitForUser(repo: Repository, how: { message?: string; onTerminal?: boolean }): Promise<void> {
  const lock = commitLock(repo);
  lock.tryAcquire({});
  const result = await commitAsUser(repo, how).finally(() => lock.release());
  if (result.exitCode === 0) return;
  const said = complaintOf({ ...result, stderr: Buffer.concat([result.stdout, result.stderr]) });
  const hint =
    how.message === undefined
      ? 'nothing was changed; to give the message here, add: -m MESSAGE'
      : 'nothing was changed';
  throw new GitbakError('refused', `git commit, or one of its hooks, refused: ${said}`, { hint });
}

/**
 * Whether the holder of the work lock is only waiting for the user's hooks or editor. Saving aside is safe meanwhile,
 * and must not wait for that lock: the hook itself may be asking.
 */
export function isWaitingForUser(repo: Repository): boolean {
  return commitLock(repo).holder() !== undefined;
}

function commitLock(repo: Repository): Lock {
  return new Lock(join(repo.stateDir, 'commit.lock'));
}

function replaceIndex(repo: Repository, index: string): void {
  if (!lockIndexWith(repo, index)) {
    throw new GitbakError('busy', 'another git process holds index.lock', { hint: 'try again once it has finished' });
  }
  commitIndexLock(repo);
}
