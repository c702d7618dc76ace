import { findBaseBranch, highestNumberOn } from '../checkpoint/branch/base-branch.js';
import { createSessionBranch, currentBranch } from '../checkpoint/branch/session-branch.js';
import {
  commitForUser,
  holdingBranch,
  refuseWhileCommitting,
  withSnapshotStaged,
} from '../checkpoint/branch/user-commit.js';
import type { Checkpointer } from '../checkpoint/checkpointer.js';
import { brokenRefsWarning, findBrokenRefs } from '../checkpoint/store/broken-refs.js';
import type { Catalog } from '../checkpoint/store/catalog.js';
import { checkpointRef } from '../checkpoint/store/format.js';
import { cutShortWarning } from '../files/past-changes.js';
import { abandonedLockWarning } from '../git/maintenance.js';
import { branchRef, branchTip, switchBranch } from '../git/refs/branch.js';
import { isEmptyRef } from '../git/refs/ref-files.js';
import type { Clone } from '../git/stores.js';
import { shellWord } from '../platform/shell.js';
import type { Project } from '../project/project.js';
import type { WorkLock } from '../project/work-lock.js';
import { GitbakError, refusedError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { ActiveSession } from './active-session.js';
import type { Settings } from './config.js';
import type { SessionContext } from './context.js';
import type { NewBranch } from './questions.js';

const FIRST_COMMIT_MESSAGE = 'Manual commit before starting gitbak session';

/** Gets the repository ready for the session's first checkpoint. The caller has claimed the work tree. */
export async function setUpSession(
  context: SessionContext,
  newBranch: NewBranch | undefined,
  newVault: string | undefined,
): Promise<ActiveSession> {
  const session = await takePlace(context, newBranch);
  context.emit('started', {
    ...session.info,
    pid: process.pid,
    continued: context.settings.continueSession && session.info.branch !== null && hasPast(session),
    nextNumber: session.progress.checkpointNumber + 1,
    ...(newVault && { newVault }),
  });
  return session;
}

async function takePlace(context: SessionContext, newBranch: NewBranch | undefined): Promise<ActiveSession> {
  const { project, settings } = context;
  if (settings.shadow) {
    const session = new ActiveSession(
      context,
      { mode: 'shadow', branch: null, startedFrom: null },
      await readTimeline(project),
    );
    await session.checkpointer.newest();
    return session;
  }
  return project.change((lock) => {
    refuseWhileCommitting(project.repo);
    return newBranch ? onNewBranch(context, newBranch, lock) : onExistingBranch(context);
  });
}

async function onNewBranch(
  context: SessionContext,
  { name, commitFirst }: NewBranch,
  lock: WorkLock,
): Promise<ActiveSession> {
  const { project } = context;
  const current = await currentBranch(project.repo);
  const place = { mode: 'session-branch', branch: name, startedFrom: current === name ? null : current } as const;
  const session = new ActiveSession(context, place, await readTimeline(project));
  await session.checkpointer.newest();
  if (commitFirst) await holdingBranch(project.repo, () => commitPendingChanges(context, session.checkpointer, lock));
  // Record the session before HEAD moves, so that after a kill `--continue` still knows where the session started.
  await session.record();
  session.isBranchPending = !(await createSessionBranch(project.repo, name, place.startedFrom));
  return session;
}

async function onExistingBranch(context: SessionContext): Promise<ActiveSession> {
  const { project, settings } = context;
  const { repo } = project;
  const branch = await goToBranch(repo, settings);
  const catalog = await readTimeline(project);
  const startedFrom = branch === null ? null : await findBaseBranch(repo, branch);
  const session = new ActiveSession(context, { mode: 'current-branch', branch, startedFrom }, catalog);
  const { checkpointer } = session;
  const newest = await checkpointer.newest();
  if (branch !== null && (settings.continueSession || settings.resume)) {
    const known = [newest?.commit, startedFrom && branchRef(startedFrom)].flatMap((revision) => revision || []);
    checkpointer.skipNumbersUpTo(await highestNumberOn(repo, branch, known));
    if (!settings.resume && !hasPast(session))
      context.emit('warning', {
        message: `${quoted(branch)} has no session to continue, so one starts here, and commits on it`,
        hint: 'to carry on with the session of another branch, stop this one, and name that with --branch',
      });
  }
  return session;
}

function hasPast({ info, progress }: ActiveSession): boolean {
  return progress.checkpointNumber > 0 || info.startedFrom !== null;
}

async function goToBranch(repo: Clone, settings: Settings): Promise<string | null> {
  const current = await currentBranch(repo);
  const { branchName = current, resume, background } = settings;
  if (branchName === null || branchName === current || resume) return branchName;
  const start = background ? 'gitbak start' : 'gitbak';
  if (!(await branchTip(repo, branchName))) {
    const message = `branch ${quoted(branchName)} does not exist, so there is no session to continue`;
    throw refusedError(message, `start one with: ${start} --branch ${shellWord(branchName)}`);
  }
  await switchBranch(repo, branchName).catch((error: Error) => {
    const hint = `nothing was changed; to save the work where it is, run: ${start} --shadow`;
    throw new GitbakError('git', error.message, { hint });
  });
  return branchName;
}

async function commitPendingChanges(
  { project: { repo }, emit }: SessionContext,
  checkpointer: Checkpointer,
  lock: WorkLock,
): Promise<void> {
  const snapshot = await checkpointer.scanForCommit();
  const { branch, commit: tip } = snapshot.head;
  await checkpointer.saveStagedVersions(snapshot);
  const commit = (): Promise<void> => lock.whileReleased(() => commitForUser(repo, { message: FIRST_COMMIT_MESSAGE }));
  await withSnapshotStaged(
    repo,
    checkpointer,
    snapshot,
    { action: 'commit', branch, from: tip, to: tip },
    { commit },
  ).catch((error: Error) =>
    emit('warning', { message: error.message, hint: 'the changes go into the first checkpoint instead' }),
  );
}

async function readTimeline(project: Project): Promise<Catalog> {
  const catalog = await project.catalog();
  // The session removes an empty ref by itself.
  const broken = (await findBrokenRefs(project.repo, catalog).catch(() => [])).filter(
    ({ name }) => !isEmptyRef(project.repo, checkpointRef(name)),
  );
  if (broken.length > 0) project.warn(brokenRefsWarning(broken));
  project.warn(...project.vault.warnings(catalog), abandonedLockWarning(project.repo), await cutShortWarning(project));
  return catalog;
}
