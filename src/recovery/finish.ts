import { Catalog } from '../checkpoint/catalog.js';
import { branchSession, recognize } from '../checkpoint/format.js';
import { readSessionRecord, stopSession } from '../checkpoint/live.js';
import type { Snapshot } from '../checkpoint/scanner.js';
import { commitForUser, withSnapshotStaged } from '../checkpoint/user-commit.js';
import { withWorkLock } from '../checkpoint/work-lock.js';
import { branchRef, branchTip, pointHeadAt } from '../git/branch.js';
import { countLines, type FileChange } from '../git/diff.js';
import { operationInProgress, readHead } from '../git/head.js';
import { switchTrees } from '../git/merge.js';
import { updateRefs } from '../git/refs.js';
import { openRepository, type Repository } from '../git/repository.js';
import { Trees } from '../git/tree.js';
import { GitbakError } from '../support/errors.js';
import { currentTime, openCheckpointer, type RepoOptions, snapshotWorkTree } from './context.js';
import { findSpan, nothingToFinish, type Span } from './finish-plan.js';
import { rewriteSpan } from './finish-rewrite.js';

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
  const snapshot = await snapshotWorkTree(repo, options, checkpointer.scanner);
  if (snapshot.unmerged) throw unfinishedBusiness('some paths are unmerged');

  const span = await findSpan(repo, catalog, branch, snapshot.head.commit);
  const sign = !dryRun && snapshot.config.isOn('commit.gpgsign');
  const { parent, tree } = await rewriteSpan(repo, span, snapshot, { keepManual, sign, now: currentTime(options) });
  const files = await countLines(repo, await new Trees(repo).ofCommit(parent), tree);
  const automatic = span.commits.flatMap((commit) => recognize(commit) ?? []);
  const manual = span.commits.length - automatic.length;
  const result = { branch, target: span.target, commit: null, checkpoints: automatic.length, manual, files, dryRun };
  if (dryRun) return result;

  for (const { number } of automatic) checkpointer.ledger.raiseTo(number);
  await checkpointer.saveStagedVersions(snapshot);
  // Its parent is the branch's tip, so it keeps reachable every commit that has no ref of its own.
  if (manual > 0 || automatic.some(({ session }) => session === null) || !catalog.sessions.has(branchSession(branch))) {
    await checkpointer.saveAside(snapshot, { label: 'before finish', reason: 'finish' });
  } else if (checkpointer.isUnsaved(snapshot)) await checkpointer.saveAside(snapshot, {});
  await withSnapshotStaged(repo, checkpointer, snapshot, () =>
    onTarget(repo, { span, snapshot, branch, parent, tree }, async () => {
      if (files.length > 0) await commitForUser(repo, options);
    }),
  );
  if (span.target !== branch && snapshot.head.commit) {
    await updateRefs(repo, 'gitbak: finish', [{ ref: branchRef(branch), from: snapshot.head.commit, to: null }]);
  }
  return { ...result, commit: files.length > 0 ? await branchTip(repo, span.target) : null };
}

/** Sets the scene in which an ordinary `git commit` makes the result, and takes each step back if it fails. */
async function onTarget(
  repo: Repository,
  scene: { span: Span; snapshot: Snapshot; branch: string; parent: string | null; tree: string },
  commit: () => Promise<void>,
): Promise<void> {
  const { span, snapshot, branch, parent, tree } = scene;
  const move = async (from: string | null, to: string | null): Promise<void> => {
    if (from !== to) await updateRefs(repo, 'gitbak: finish', [{ ref: branchRef(span.target), from, to }]);
  };
  const takeBack: (() => Promise<void>)[] = [];
  try {
    await switchTrees(repo, snapshot.tree.oid, tree);
    takeBack.unshift(() => switchTrees(repo, tree, snapshot.tree.oid));
    await move(span.targetTip, parent);
    takeBack.unshift(() => move(parent, span.targetTip));
    if (span.target !== branch) {
      await pointHeadAt(repo, span.target, snapshot.head);
      takeBack.unshift(() => pointHeadAt(repo, branch, { branch: span.target, commit: parent }));
    }
    await commit();
  } catch (error) {
    for (const step of takeBack) await step();
    throw error;
  }
}

function unfinishedBusiness(what: string): GitbakError {
  return new GitbakError('refused', `${what}, so the session cannot be finished`, {
    hint: 'complete or abort that first; git status tells how',
  });
}
