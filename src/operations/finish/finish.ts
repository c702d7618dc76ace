import { keepRewind, mendRewind, rewindBranch } from '../../checkpoint/branch/rewind.js';
import { commitForUser, withSnapshotStaged } from '../../checkpoint/branch/user-commit.js';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import { Catalog } from '../../checkpoint/store/catalog.js';
import { branchSession, recognize } from '../../checkpoint/store/format.js';
import { branchRef, branchTip, pointHeadAt } from '../../git/branch.js';
import { countLines, diffTrees, type FileChange } from '../../git/diff.js';
import { type Head, operationInProgress, readHead } from '../../git/head.js';
import { switchTrees } from '../../git/merge.js';
import { updateRefs } from '../../git/refs.js';
import { openRepository, type Repository } from '../../git/repository.js';
import { Trees } from '../../git/tree.js';
import { GitbakError } from '../../support/errors.js';
import { readSessionRecord, stopSession } from '../../worktree/live-session.js';
import { withWorkLock } from '../../worktree/work-lock.js';
import { currentTime, openCheckpointer, type RepoOptions, snapshotWorkTree } from '../../worktree/work-tree.js';
import type { Step } from '../restore/plan.js';
import { carryOut } from '../restore/run.js';
import { rewriteSpan } from './rewrite.js';
import { findSpan, nothingToFinish, type Span } from './span.js';

export interface FinishOptions extends RepoOptions {
  /** Without one, git opens the user's editor. */
  message?: string;
  /** Keep the user's own commits, and drop only the automatic ones. */
  keepManual?: boolean;
  /** Give git the process's terminal, for the editor and the hooks. */
  onTerminal?: boolean;
  /** Only tell what would be done. */
  dryRun?: boolean;
}

export interface FinishResult {
  /** The session's branch. It is removed, unless it is also the target. */
  branch: string;
  target: string;
  /** The new commit. Null in a dry run, and when no change was left to commit. */
  commit: string | null;
  /** How many automatic commits left the history, and how many of the user's were kept or folded. */
  checkpoints: number;
  manual: number;
  /** What the new commit changes. */
  files: FileChange[];
  dryRun: boolean;
}

/** Ends the session on the current branch, and turns it into one real commit. Its checkpoints stay. */
export async function finish(options: FinishOptions): Promise<FinishResult> {
  if (options.message?.trim() === '') {
    throw new GitbakError('usage', 'the commit message is empty', { hint: 'say what was done, as in: -m "Add login"' });
  }
  const repo = await openRepository(options.repoPath, options);
  const result = await withWorkLock(repo, () => fold(repo, options));
  // Only now, so that a finish which fails leaves the session running.
  if (!result.dryRun && readSessionRecord(repo)?.branch === result.branch) await stopSession(repo);
  return result;
}

async function fold(repo: Repository, options: FinishOptions): Promise<FinishResult> {
  const { keepManual = false, dryRun = false } = options;
  const [catalog, { branch }] = await Promise.all([Catalog.read(repo), readHead(repo)]);
  const operation = operationInProgress(repo);
  if (operation) throw unfinishedBusiness(`a ${operation} is in progress`);
  if (branch === null) throw await nothingToFinish(repo, branch);
  const checkpointer = await openCheckpointer(repo, options, catalog, branchSession(branch));
  const snapshot = await snapshotWorkTree(repo, options, checkpointer.snapshotter);
  if (snapshot.unmerged) throw unfinishedBusiness('some paths are unmerged');

  const span = await findSpan(repo, catalog, branch, snapshot.head.commit);
  const sign = !dryRun && snapshot.config.isOn('commit.gpgsign');
  const { parent, tree } = await rewriteSpan(repo, span, snapshot, { keepManual, sign, now: currentTime(options) });
  const files = await countLines(repo, await new Trees(repo).ofCommit(parent), tree);
  const automatic = span.commits.flatMap((commit) => recognize(commit) ?? []);
  const manual = span.commits.length - automatic.length;
  const result = { branch, target: span.target, commit: null, checkpoints: automatic.length, manual, files, dryRun };
  if (dryRun) return result;

  for (const { number } of automatic) checkpointer.refs.raiseTo(number);
  await checkpointer.saveStagedVersions(snapshot);
  const withRefs = new Set(catalog.ownRefs().map(({ commit }) => commit));
  // Its parent is the branch's tip, so it keeps reachable every commit that has no ref of its own.
  const saved = span.commits.every(({ oid }) => withRefs.has(oid))
    ? await checkpointer.hold(snapshot, {})
    : await checkpointer.saveAside(snapshot, { label: 'before finish', reason: 'finish' });
  // git refuses to take back a file that a hook has changed since. A restore saves that first.
  const takeFilesBack = (): Promise<unknown> =>
    switchTrees(repo, tree, saved.tree).catch(async () => {
      const merged = new Set((await diffTrees(repo, tree, saved.tree)).map(({ path }) => path));
      const wantedFrom = async (present: Snapshot): Promise<Step[]> =>
        (await diffTrees(repo, present.tree.oid, saved.tree)).filter(({ path }) => merged.has(path));
      return carryOut(repo, options, await Catalog.read(repo), { verb: 'restore', source: saved.id, wantedFrom });
    });
  await withSnapshotStaged(repo, checkpointer, snapshot, async () => {
    await switchTrees(repo, saved.tree, tree);
    const commit = async (): Promise<void> => (files.length > 0 ? commitForUser(repo, options) : undefined);
    await onTarget(repo, { span, head: { ...snapshot.head, branch }, parent }, commit).catch(async (error: unknown) => {
      await takeFilesBack();
      throw error;
    });
  });
  if (!span.isInPlace && snapshot.head.commit) {
    await updateRefs(repo, 'gitbak: finish', [{ ref: branchRef(branch), from: snapshot.head.commit, to: null }]);
  }
  return { ...result, commit: files.length > 0 ? await branchTip(repo, span.target) : null };
}

/** Puts HEAD where an ordinary `git commit` makes the result, and back if that fails. */
async function onTarget(
  repo: Repository,
  { span, head, parent }: { span: Span; head: Head & { branch: string }; parent: string | null },
  commit: () => Promise<void>,
): Promise<void> {
  try {
    await rewindBranch(repo, { branch: span.target, from: span.targetTip, to: parent });
    if (!span.isInPlace) await pointHeadAt(repo, span.target, head);
    await commit().catch(async (error: unknown) => {
      // git may have been ended after the commit was made, in a post-commit hook.
      if ((await branchTip(repo, span.target)) === parent) throw error;
    });
    keepRewind(repo);
  } catch (error) {
    const now = await readHead(repo);
    if (now.branch !== head.branch) await pointHeadAt(repo, head.branch, now);
    await mendRewind(repo);
    throw error;
  }
}

function unfinishedBusiness(what: string): GitbakError {
  return new GitbakError('refused', `${what}, so the session cannot be finished`, {
    hint: 'complete or abort that first; git status tells how',
  });
}
