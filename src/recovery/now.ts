import { Catalog } from '../checkpoint/catalog.js';
import { branchSession, validateLabel } from '../checkpoint/format.js';
import { askForCheckpoint, type IterationResult } from '../checkpoint/live.js';
import { describeSkips } from '../checkpoint/skipped.js';
import { isUpkeepDue, runUpkeep } from '../checkpoint/upkeep.js';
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
  const answer = await askForCheckpoint(repo, note);
  if (answer) return answer;
  const { checkpoint, snapshot, stored } = await withWorkLock(repo, async () => {
    const [catalog, { branch }] = await Promise.all([Catalog.read(repo), readHead(repo)]);
    // Between two runs of a branch's session, its numbers carry on.
    const session = (await catalog.latest())?.session;
    const isOnItsBranch = branch !== null && session === branchSession(branch);
    const checkpointer = await openCheckpointer(repo, options, catalog, isOnItsBranch ? session : undefined);
    return { ...(await checkpointer.take(note)), stored: checkpointer.scanner.reader.stored };
  });
  if (checkpoint && isUpkeepDue(checkpoint.number, stored)) await runUpkeep(repo);
  return { checkpoint, aside: null, skipped: describeSkips(repo.root, snapshot.skips) };
}
