import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { commitAsUser } from '../git/commit.js';
import { complaintOf } from '../git/git.js';
import { commitIndexLock, copyIndex, lockIndexWith } from '../git/index-file.js';
import type { Repository } from '../git/repository.js';
import { GitbakError } from '../support/errors.js';
import { uniqueName } from '../support/files.js';
import { buildIndex } from './branch-move.js';
import type { Checkpointer } from './checkpointer.js';
import type { Snapshot } from './scanner.js';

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
    await buildIndex(repo, snapshot, checkpointer.scanner.reader, staged);
    replaceIndex(repo, staged);
    return await work().catch((error: unknown) => {
      replaceIndex(repo, before);
      throw error;
    });
  } finally {
    for (const path of [before, staged]) rmSync(path, { force: true });
  }
}

/** A real commit of the index: the user's hooks, signing and editor all apply. */
export async function commitForUser(repo: Repository, how: { message?: string; onTerminal?: boolean }): Promise<void> {
  const result = await commitAsUser(repo, how);
  if (result.exitCode === 0) return;
  const said = complaintOf({ ...result, stderr: Buffer.concat([result.stdout, result.stderr]) });
  const hint =
    how.message === undefined
      ? 'nothing was changed; to give the message here, add: -m MESSAGE'
      : 'nothing was changed';
  throw new GitbakError('refused', `git commit, or one of its hooks, refused: ${said}`, { hint });
}

function replaceIndex(repo: Repository, index: string): void {
  if (!lockIndexWith(repo, index)) {
    throw new GitbakError('busy', 'another git process holds index.lock', { hint: 'try again once it has finished' });
  }
  commitIndexLock(repo);
}
