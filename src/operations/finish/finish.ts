import { isDeepStrictEqual } from 'node:util';
import {
  commitForUser,
  holdingBranch,
  refuseWhileCommitting,
  withSnapshotStaged,
} from '../../checkpoint/branch/user-commit.js';
import type { CommitPlace } from '../../checkpoint/checkpointer.js';
import { branchSession, type Checkpoint, recognize } from '../../checkpoint/store/format.js';
import { writeRefs } from '../../checkpoint/store/ref-writes.js';
import { diffTrees } from '../../git/diff.js';
import { countLines, type FileChange } from '../../git/line-counts.js';
import { switchTrees } from '../../git/merge.js';
import { Trees } from '../../git/objects/tree.js';
import { operationInProgress } from '../../git/operation.js';
import { branchRef, branchTip, isValidBranchName } from '../../git/refs/branch.js';
import { readHead } from '../../git/refs/head.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import { Project, type RepoOptions } from '../../project/project.js';
import type { WorkLock } from '../../project/work-lock.js';
import { type GitbakError, refusedError, toFailure, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import { Timeline } from '../../timeline/timeline.js';
import { Outdated } from '../plan.js';
import { planPart, toFilePlan } from '../restore/file-plan.js';
import { type CommitContents, describeContents } from './contents.js';
import { findInTheWay, rewriteSpan } from './rewrite.js';
import { findSpan, nothingToFinish } from './span.js';

export interface FinishOptions extends RepoOptions {
  /** Without a message, git opens the user's editor. */
  message?: string;
  /** Keep the user's own commits, and drop only the automatic ones. */
  keepManual?: boolean;
  /** The branch that gets the commit. Default: the one that the session started from. */
  onto?: string;
  /** Give git the process's terminal, for the editor and the hooks. */
  onTerminal?: boolean;
  /** Ends the wait for a hook or the editor, and takes the finish back. */
  signal?: AbortSignal;
  /** Only tell what would be done. */
  dryRun?: boolean;
  /** @internal What the user has agreed to. */
  preview?: FinishResult;
}

export interface FinishResult extends CommitContents {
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
    throw usageError('the commit message is empty', 'say what was done, as in: -m "Add login"');
  }
  if (options.onto !== undefined && !isValidBranchName(options.onto)) {
    throw usageError(`${quoted(options.onto)} is not the name of a branch`, 'see them with: git branch');
  }
  const project = await Project.open(options);
  const { repo, session } = project;
  const foldUnderLock = (): Promise<FinishResult> => project.change((lock) => fold(project, lock, options), options);
  if (options.dryRun) {
    refuseWhileCommitting(repo);
    return foldUnderLock().finally(() => project.endLook());
  }
  await project.mend();
  // Hold the branch until the session has ended, so that its last checkpoint does not land on top of the new commit.
  return holdingBranch(repo, async () => {
    const result = await foldUnderLock();
    // Stop the session only now, so that a finish which fails leaves it running.
    if (session.record?.branch === result.branch)
      await session.stop().catch((error: unknown) => project.warn(toFailure(error)));
    await project.vault.catchUp();
    return result;
  });
}

async function fold(project: Project, lock: WorkLock, options: FinishOptions): Promise<FinishResult> {
  const { repo, clock } = project;
  const { keepManual = false, dryRun = false } = options;
  const [catalog, { branch }, operation] = await Promise.all([
    project.catalog(),
    readHead(repo),
    operationInProgress(repo),
  ]);
  if (operation) throw cannotFinish(`a ${operation} is in progress`);
  if (branch === null) throw await nothingToFinish(repo, branch);
  const checkpointer = await project.checkpointer(catalog, branchSession(branch));
  const snapshot = await (dryRun ? project.snapshot() : checkpointer.scanForCommit());
  const store = dryRun ? snapshot.store : repo;
  if (snapshot.unmerged.length > 0) throw cannotFinish('some paths are unmerged');

  const span = await findSpan(repo, branch, snapshot.head.commit, options);
  const sign = !dryRun && snapshot.config.isOn('commit.gpgsign');
  const { parent, tree } = await rewriteSpan(store, span, snapshot, {
    keepManual,
    sign,
    now: clock.now(),
    message: options.message,
  });
  const files = await countLines(store, await new Trees(store).ofCommit(parent), tree);
  const automatic = span.commits.flatMap((commit) => recognize(commit) ?? []);
  const manual = span.commits.length - automatic.length;
  const contents = await describeContents(project, span, snapshot, files);
  const result = {
    branch,
    target: span.target,
    commit: null,
    checkpoints: automatic.length,
    manual,
    files,
    ...contents,
    dryRun,
  };
  if (dryRun) return result;
  const gist = ({ target, files, manual, secrets, brought }: FinishResult): unknown => [
    target,
    files,
    manual,
    secrets,
    brought,
  ];
  if (options.preview && !isDeepStrictEqual(gist(options.preview), gist(result)))
    throw new Outdated('what the commit would hold has');

  for (const { number } of automatic) checkpointer.skipNumbersUpTo(number);
  await checkpointer.saveStagedVersions(snapshot);
  const withRefs = new Set(pluck(catalog.ownRefs(), 'commit'));
  // If a folded commit has no ref of its own, save a checkpoint whose parent is the branch's tip, to keep it reachable.
  const saved = span.commits.every(({ oid }) => withRefs.has(oid))
    ? await checkpointer.hold(snapshot, {})
    : await checkpointer.saveAside(snapshot, { label: 'before finish', reason: 'finish' });
  await checkpointer.record(snapshot);
  const place = {
    action: 'finish',
    branch: span.target,
    from: span.targetTip,
    to: parent,
    mergedTree: span.hasDiverged ? tree : undefined,
  } as const;
  let isMerged = false;
  await withSnapshotStaged(repo, checkpointer, snapshot, place, {
    async commit(): Promise<void> {
      await switchTrees(repo, saved.tree, tree);
      isMerged = true;
      if (files.length > 0) await lock.whileReleased(() => commitForUser(repo, options));
    },
    onFailure: async (): Promise<void> => (isMerged ? takeMergeBack(project, tree, saved) : undefined),
  });
  const commit = files.length > 0 ? await confirmCommit(repo, place) : null;
  if (!span.isInPlace && snapshot.head.commit) {
    await writeRefs(repo, 'gitbak: finish', [{ ref: branchRef(branch), from: snapshot.head.commit, to: null }]).catch(
      (error: Error) => project.warn({ message: `the branch ${quoted(branch)} was not removed: ${error.message}` }),
    );
  }
  // The checkpoints keep the commits that have left the branch, so record no event for them.
  await checkpointer.record(await checkpointer.scan(), { isOwnDoing: true });
  return { ...result, commit };
}

/** git commits wherever HEAD is when the editor closes, and the user may have moved it. */
async function confirmCommit(repo: Clone, { branch, from, to }: CommitPlace & { branch: string }): Promise<string> {
  const tip = await branchTip(repo, branch);
  if (tip && tip !== to) return tip;
  if (from !== to) await writeRefs(repo, 'gitbak: taken back', [{ ref: branchRef(branch), from: to, to: from }]);
  const where = (await readHead(repo)).branch ?? 'a detached HEAD';
  throw refusedError(
    `HEAD was moved meanwhile, so the commit went to ${quoted(where)}, not ${quoted(branch)}`,
    "the session's branch is as it was; see where things stand with: git log --oneline --branches",
  );
}

/** Takes the other branch's changes out of the files again. */
async function takeMergeBack(project: Project, mergedTree: string, saved: Checkpoint): Promise<void> {
  const { repo } = project;
  const changes = await diffTrees(repo, mergedTree, saved.tree);
  const switchBack = (): Promise<boolean> =>
    switchTrees(repo, mergedTree, saved.tree).then(
      () => true,
      () => false,
    );
  if (findInTheWay(repo, changes) === undefined && (await switchBack())) return;
  // A hook or the user has written to a merged file. A restore saves such a file first, or leaves it.
  const merged = new Set(pluck(changes, 'path'));
  const part = await planPart(await Timeline.read(project), [], async ({ store, trees }) =>
    (await diffTrees(store, trees.files, saved.tree)).filter(({ path }) => merged.has(path)),
  );
  const plan = await toFilePlan({ verb: 'restore', source: saved.id, isLocked: true }, [part], {}).finally(() =>
    project.endLook(),
  );
  const { before, blocked } = await plan.apply({ leavesChanged: true });
  for (const { path, detail } of blocked) project.warn({ message: `${quoted(path)} is left as it is: ${detail}` });
  if (!before) return;
  const message = `the merge was taken out of the files; they were first saved as ${before}`;
  project.warn({ message, hint: `to see what was there, run: gitbak diff ${shellWord(before)}` });
}

function cannotFinish(what: string): GitbakError {
  return refusedError(
    `${what}, so the session cannot be finished`,
    'complete or abort that first; git status tells how',
  );
}
