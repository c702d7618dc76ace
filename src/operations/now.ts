import { isWaitingForUser } from '../checkpoint/branch/user-commit.js';
import { describeSkips } from '../checkpoint/scan/skipped.js';
import { Catalog } from '../checkpoint/store/catalog.js';
import { branchSession, validateLabel } from '../checkpoint/store/format.js';
import type { Note } from '../checkpoint/store/writer.js';
import { isUpkeepDue, runUpkeep } from '../checkpoint/upkeep.js';
import { readHead } from '../git/head.js';
import { openRepository, type Repository } from '../git/repository.js';
import { askForCheckpoint, type IterationResult } from '../worktree/live-session.js';
import { withWorkLock } from '../worktree/work-lock.js';
import { openCheckpointer, type RepoOptions } from '../worktree/work-tree.js';

export interface NowOptions extends RepoOptions {
  /** Recorded even when nothing changed. Retention keeps the checkpoint. */
  label?: string;
}

/** Takes one checkpoint: through the live session if there is one, else aside. */
export async function now(options: NowOptions): Promise<IterationResult> {
  validateLabel(options.label);
  return checkpointOnce(await openRepository(options.repoPath, options), options, { label: options.label });
}

export async function checkpointOnce(repo: Repository, options: RepoOptions, note: Note): Promise<IterationResult> {
  if (isWaitingForUser(repo)) return (await saveAside(repo, options, note)).result;
  const answer = await askForCheckpoint(repo, note);
  if (answer) return answer;
  const { result, stored } = await withWorkLock(repo, () => saveAside(repo, options, note));
  if (result.checkpoint && isUpkeepDue(result.checkpoint.number, stored)) await runUpkeep(repo);
  return result;
}

async function saveAside(
  repo: Repository,
  options: RepoOptions,
  note: Note,
): Promise<{ result: IterationResult; stored: number }> {
  const [catalog, { branch }] = await Promise.all([Catalog.read(repo), readHead(repo)]);
  // Between two runs of a branch's session, its numbers carry on.
  const session = (await catalog.latest())?.session;
  const isOnItsBranch = branch !== null && session === branchSession(branch);
  const checkpointer = await openCheckpointer(repo, options, catalog, isOnItsBranch ? session : undefined);
  const { checkpoint, snapshot } = await checkpointer.take(note);
  const result = { checkpoint, aside: null, skipped: describeSkips(repo.root, snapshot.skips) };
  return { result, stored: checkpointer.snapshotter.blobs.stored };
}
