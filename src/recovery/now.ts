import { Catalog } from '../checkpoint/catalog.js';
import { branchSession, validateLabel } from '../checkpoint/format.js';
import { askForCheckpoint, type IterationResult } from '../checkpoint/live.js';
import { describeSkips } from '../checkpoint/skipped.js';
import { isUpkeepDue, runUpkeep } from '../checkpoint/upkeep.js';
import { isWaitingForUser } from '../checkpoint/user-commit.js';
import { withWorkLock } from '../checkpoint/work-lock.js';
import type { Note } from '../checkpoint/writer.js';
import { readHead } from '../git/head.js';
import { openRepository, type Repository } from '../git/repository.js';
import { openCheckpointer, type RepoOptions } from './context.js';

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
  return { result, stored: checkpointer.scanner.reader.stored };
}
