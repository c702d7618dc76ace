import { findBaseBranch, highestNumberOn } from '../checkpoint/branch/base-branch.js';
import { commitForUser, withSnapshotStaged } from '../checkpoint/branch/user-commit.js';
import { Checkpointer } from '../checkpoint/checkpointer.js';
import { Snapshotter } from '../checkpoint/scan/snapshotter.js';
import { Catalog } from '../checkpoint/store/catalog.js';
import { branchSession, shadowSession } from '../checkpoint/store/format.js';
import { branchRef, branchTip, listBranches, pointHeadAt, switchBranch } from '../git/branch.js';
import { operationInProgress, readHead, suspendedBranch } from '../git/head.js';
import { updateRefs } from '../git/refs.js';
import type { Repository } from '../git/repository.js';
import type { Clock } from '../support/clock.js';
import { GitbakError } from '../support/errors.js';
import { localTime, quoted, shellWord } from '../support/text.js';
import { MINUTE } from '../support/units.js';
import { withWorkLock } from '../worktree/work-lock.js';
import type { Settings } from './config.js';
import type { Emit, SessionInfo } from './events.js';
import type { UserInteractor } from './ports.js';
import { recordSession, savingSettings } from './record.js';

export interface SetupContext {
  repo: Repository;
  settings: Settings;
  clock: Clock;
  /** Absent when nobody is to be asked. */
  interactor: UserInteractor | undefined;
  signal: AbortSignal | undefined;
  emit: Emit;
}

export interface Prepared {
  info: SessionInfo;
  checkpointer: Checkpointer;
  /** The session branch is yet to be made, because an operation is in progress. */
  isBranchPending: boolean;
}

const FIRST_COMMIT_MESSAGE = 'Manual commit before starting gitbak session';

/** Asks what must be asked, and only then changes the repository, so that breaking off leaves it as it was. */
export async function prepareSession(context: SetupContext): Promise<Prepared> {
  const { repo, settings } = context;
  const isNewBranch = !settings.shadow && settings.createBranch && !settings.continueSession && !settings.resume;
  if (isNewBranch) return prepareNewBranch(context);
  return withWorkLock(repo, async () => {
    const branch = settings.shadow ? null : await chooseExistingBranch(context);
    const catalog = await Catalog.read(repo);
    const startedFrom = branch === null ? null : await findBaseBranch(repo, catalog, branch);
    const mode = settings.shadow ? 'shadow' : 'current-branch';
    const prepared = await assemble(context, { mode, branch, startedFrom }, catalog);
    const { refs } = prepared.checkpointer;
    if (branch !== null && (settings.continueSession || settings.resume)) {
      const known = [refs.last?.commit, startedFrom && branchRef(startedFrom)].flatMap((revision) => revision || []);
      refs.raiseTo(await highestNumberOn(repo, branch, known));
    }
    return prepared;
  });
}

/** Makes the session branch where HEAD is, unless an operation is in progress. Tells whether it did. */
export async function createSessionBranch(repo: Repository, branch: string): Promise<boolean> {
  if (operationInProgress(repo)) return false;
  const head = await readHead(repo);
  if (head.commit && (await branchTip(repo, branch)) !== head.commit) {
    await updateRefs(repo, 'branch: Created from HEAD', [{ ref: branchRef(branch), from: null, to: head.commit }]);
  }
  await pointHeadAt(repo, branch, head);
  return true;
}

async function prepareNewBranch(context: SetupContext): Promise<Prepared> {
  const { repo, interactor, signal } = context;
  const branch = await chooseNewName(context);
  const question = 'You have uncommitted changes. Commit them before creating the gitbak branch?';
  const commitFirst = interactor && (await canCommit(context)) && (await interactor.promptYesNo(question, signal));
  return withWorkLock(repo, async () => {
    const startedFrom = await currentBranch(repo);
    const place = { mode: 'session-branch', branch, startedFrom: startedFrom === branch ? null : startedFrom } as const;
    const prepared = await assemble(context, place, await Catalog.read(repo));
    if (commitFirst) await commitPendingChanges(context, prepared.checkpointer);
    // Before HEAD moves: if a kill follows, `--continue` still knows where the session started.
    recordSession(context, prepared.info);
    return { ...prepared, isBranchPending: !(await createSessionBranch(repo, branch)) };
  });
}

async function assemble(
  { repo, settings, clock, emit }: SetupContext,
  place: Pick<SessionInfo, 'mode' | 'branch' | 'startedFrom'>,
  catalog: Catalog,
): Promise<Prepared> {
  const { branch, startedFrom } = place;
  const session = branch === null ? shadowSession(repo.workTreeId) : branchSession(branch);
  const checkpointer = new Checkpointer(repo, {
    ...savingSettings(settings),
    session,
    startedFrom,
    clock,
    onto: settings.shadow ? undefined : { branch, stagedGraceMs: settings.stagedGraceMinutes * MINUTE },
    onSaved: (checkpoint, aside): void => emit('checkpoint', { ...checkpoint, aside }),
  });
  await checkpointer.refs.load(catalog);
  return { info: { root: repo.root, session, ...place }, checkpointer, isBranchPending: false };
}

async function chooseNewName({ repo, settings, clock, interactor, signal }: SetupContext): Promise<string> {
  const [day, time] = localTime(clock.now()).replace(/[-:]/g, '').split(' ');
  const wanted = settings.branchName ?? `gitbak-${day}-${time}`;
  const branches = await listBranches(repo);
  const above = branches.find((name) => wanted.startsWith(`${name}/`));
  if (above) {
    throw new GitbakError(
      'refused',
      `git allows no branch ${quoted(wanted)} while there is a branch ${quoted(above)}`,
      {
        hint: 'choose another name with --branch',
      },
    );
  }
  const isTaken = (name: string): boolean => branches.some((other) => other === name || other.startsWith(`${name}/`));
  if (!isTaken(wanted)) return wanted;
  let free = `${wanted}-${time}`;
  for (let count = 2; isTaken(free); count++) free = `${wanted}-${time}-${count}`;
  const question = `Branch ${quoted(wanted)} already exists. Use a different branch name, ${quoted(free)}?`;
  if (!interactor || (await interactor.promptYesNo(question, signal))) return free;
  throw new GitbakError('refused', `branch ${quoted(wanted)} already exists`, {
    hint: `carry on with it: gitbak --continue --branch ${shellWord(wanted)}`,
  });
}

async function chooseExistingBranch({ repo, settings }: SetupContext): Promise<string | null> {
  const current = await currentBranch(repo);
  const { branchName = current, resume } = settings;
  if (branchName === null || branchName === current || resume) return branchName;
  if (!(await branchTip(repo, branchName))) {
    throw new GitbakError(
      'refused',
      `branch ${quoted(branchName)} does not exist, so there is no session to continue`,
      {
        hint: `start one with: gitbak --branch ${shellWord(branchName)}`,
      },
    );
  }
  await switchBranch(repo, branchName).catch((error: Error) => {
    throw new GitbakError('git', error.message, {
      hint: 'nothing was changed; to save the work where it is, run: gitbak --shadow',
    });
  });
  return branchName;
}

async function currentBranch(repo: Repository): Promise<string | null> {
  return (await readHead(repo)).branch ?? suspendedBranch(repo);
}

async function canCommit({ repo, settings }: SetupContext): Promise<boolean> {
  const { tree, headTree, unmerged } = await new Snapshotter(repo, settings).scan();
  return tree.oid !== headTree && !unmerged && !operationInProgress(repo);
}

async function commitPendingChanges({ repo, emit }: SetupContext, checkpointer: Checkpointer): Promise<void> {
  const snapshot = await checkpointer.snapshotter.scan();
  await checkpointer.saveStagedVersions(snapshot);
  try {
    await withSnapshotStaged(repo, checkpointer, snapshot, () =>
      commitForUser(repo, { message: FIRST_COMMIT_MESSAGE }),
    );
  } catch (error) {
    emit('warning', { message: (error as Error).message, hint: 'the changes go into the first checkpoint instead' });
  }
}
