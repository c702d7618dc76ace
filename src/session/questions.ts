// What is settled before a session with a new branch changes anything, so that breaking off leaves all as it was.

import { findBaseBranch } from '../checkpoint/branch/base-branch.js';
import { currentBranch } from '../checkpoint/branch/session-branch.js';
import { operationInProgress } from '../git/operation.js';
import { listBranches } from '../git/refs/branch.js';
import { shellWord } from '../platform/shell.js';
import type { Project } from '../project/project.js';
import { refusedError, type Warning } from '../support/errors.js';
import { localTime, quoted } from '../support/text.js';
import type { SessionContext } from './context.js';

export interface NewBranch {
  name: string;
  /** Commit the uncommitted changes before the branch is made. */
  commitFirst: boolean;
}

/** Absent when nobody is to be asked. */
type Ask = ((question: string) => Promise<boolean>) | undefined;

/** Undefined for a session that makes no branch. */
export async function planNewBranch(context: SessionContext, ask: Ask): Promise<NewBranch | undefined> {
  const { shadow, createBranch, continueSession, resume } = context.settings;
  if (shadow || !createBranch || continueSession || resume) return undefined;
  const nesting = await nestingWarning(context.project, context.settings.background ? 'gitbak start' : 'gitbak');
  if (nesting) context.emit('warning', nesting);
  const name = await chooseName(context, ask);
  const question = 'You have uncommitted changes. Commit them before creating the gitbak branch?';
  return { name, commitFirst: !!ask && (await canCommit(context.project)) && (await ask(question)) };
}

/** What to say before a new session branch is made, if HEAD is on one already. `command` starts a session. */
export async function nestingWarning(project: Project, command: string): Promise<Warning | undefined> {
  const branch = await currentBranch(project.repo);
  const base = branch && (await findBaseBranch(project.repo, branch));
  if (!branch || !base) return undefined;
  return {
    message: `${quoted(branch)} is a session branch already; this starts another on top of it, which finishes onto it and not onto ${quoted(base)}`,
    hint: `to carry on with a session after a restart, use: ${command} --continue`,
  };
}

async function chooseName({ project: { repo, clock }, settings }: SessionContext, ask: Ask): Promise<string> {
  const [day, time] = localTime(clock.now()).replace(/[-:]/g, '').split(' ');
  const wanted = settings.branchName ?? `gitbak-${day}-${time}`;
  const branches = await listBranches(repo);
  const above = branches.find((name) => wanted.startsWith(`${name}/`));
  if (above) {
    const message = `git allows no branch ${quoted(wanted)} while there is a branch ${quoted(above)}`;
    throw refusedError(message, 'choose another name with --branch');
  }
  const isTaken = (name: string): boolean => branches.some((other) => other === name || other.startsWith(`${name}/`));
  if (!isTaken(wanted)) return wanted;
  let free = `${wanted}-${time}`;
  for (let count = 2; isTaken(free); count++) free = `${wanted}-${time}-${count}`;
  const question = `Branch ${quoted(wanted)} already exists. Use a different branch name, ${quoted(free)}?`;
  if (!ask || (await ask(question))) return free;
  throw refusedError(
    `branch ${quoted(wanted)} already exists`,
    `carry on with it: gitbak --continue --branch ${shellWord(wanted)}`,
  );
}

async function canCommit(project: Project): Promise<boolean> {
  const { tree, headTree, unmerged } = await project.snapshot().finally(() => project.endLook());
  return tree.oid !== headTree && unmerged.length === 0 && !(await operationInProgress(project.repo));
}
