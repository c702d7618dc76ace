import { removeTree } from '../../platform/files.js';
import { isPrintable } from '../../support/text.js';
import { GitConfig } from '../config.js';
import { EVERYDAY, EVERYDAY_READ } from '../git.js';
import { allGitDirs } from '../git-dir.js';
import { handBackSwitched } from '../merge.js';
import { Trees } from '../objects/tree.js';
import { suspendedBranch } from '../operation.js';
import type { RawPath } from '../paths.js';
import { splitNul } from '../paths.js';
import type { Repository } from '../stores.js';
import { type Head, readHead } from './head.js';
import { BRANCH_REFS, resolveCommit } from './refs.js';

export function branchRef(branch: string): string {
  return `${BRANCH_REFS}${branch}`;
}

/** The rules of git-check-ref-format(1), and the length that a file name allows. */
export function isValidBranchName(name: string): boolean {
  const forbidden = /[ ~^:?*[\\]|\.\.|@\{|^-|\.$|^(@|HEAD)$/;
  const isValidPart = (part: string): boolean => !/^$|^\.|\.lock$/.test(part) && Buffer.byteLength(part) <= 240;
  return isPrintable(name) && !forbidden.test(name) && name.split('/').every(isValidPart);
}

export function branchTip(repo: Repository, branch: string): Promise<string | null> {
  return resolveCommit(repo, branchRef(branch), EVERYDAY);
}

export async function listBranches(repo: Repository): Promise<string[]> {
  return repo.git.lines(['for-each-ref', '--format=%(refname:lstrip=2)', BRANCH_REFS], EVERYDAY);
}

/** The full name of the ref that the branch follows. Empty if there is none. */
export function upstreamOf(repo: Repository, branch: string): Promise<string> {
  return repo.git.text(['for-each-ref', '--count=1', '--format=%(upstream)', branchRef(branch)], EVERYDAY);
}

/** Points HEAD at a branch, and touches neither the index nor any file. */
export async function pointHeadAt(repo: Repository, { branch, commit }: Partial<Head>, from: Head): Promise<void> {
  // `git switch -` looks for exactly these words in the reflog.
  const reason = `checkout: moving from ${from.branch ?? from.commit} to ${branch ?? commit}`;
  if (branch) await repo.git.run(['symbolic-ref', '-m', reason, 'HEAD', branchRef(branch)], EVERYDAY);
  else if (commit) await repo.git.run(['update-ref', '--no-deref', '-m', reason, 'HEAD', commit], EVERYDAY);
}

/**
 * Sets HEAD and builds the index, in a repository that has no index yet. It touches no file. Returns the paths that a
 * sparse checkout leaves out.
 */
export async function startAt(repo: Repository, { branch, commit }: Head, staged?: string): Promise<RawPath[]> {
  if (branch) await repo.git.run(['symbolic-ref', 'HEAD', branchRef(branch)]);
  else if (commit) await repo.git.run(['update-ref', '--no-deref', 'HEAD', commit]);
  const tree = staged ?? commit;
  if (!tree) return [];
  await repo.git.run(['read-tree', '--no-sparse-checkout', tree]);
  if (!(await GitConfig.read(repo)).isOn('core.sparsecheckout')) return [];
  await repo.git.run(['sparse-checkout', 'reapply']);
  const marked = splitNul((await repo.git.run(['ls-files', '-t', '-z'])).stdout);
  return marked.flatMap((line) => (line.startsWith('S ') ? line.slice(2) : []));
}

export async function switchBranch(repo: Repository, branch: string): Promise<void> {
  const from = await new Trees(repo).ofCommit((await readHead(repo)).commit);
  // Not an everyday command: Ctrl+C would leave the files half switched.
  await repo.git.run(['switch', '--quiet', '--no-guess', '--no-overwrite-ignore', '--end-of-options', branch]);
  await handBackSwitched(repo, from, branchRef(branch));
}

/** In any work tree, including a work tree that is rebasing or bisecting the branch. */
export async function isCheckedOut(repo: Repository, branch: string): Promise<boolean> {
  return (await listCheckedOut(repo)).includes(branch);
}

/** A branch comes once for each work tree that has it, apart from the work tree at `except`. */
export async function listCheckedOut(repo: Repository, except?: string): Promise<string[]> {
  const entries = (await repo.git.text(['worktree', 'list', '--porcelain'], EVERYDAY_READ)).split('\n\n');
  return [
    ...allGitDirs(repo).flatMap((gitDir) => suspendedBranch({ gitDir }) ?? []),
    ...entries.flatMap(
      (entry) => (!entry.startsWith(`worktree ${except}\n`) && /^branch refs\/heads\/(.+)$/m.exec(entry)?.[1]) || [],
    ),
  ];
}

/** Makes a linked work tree at `root`, even if git still lists a work tree there whose folder is gone. */
export async function addWorkTree(repo: Repository, root: string, { branch, commit }: Head): Promise<void> {
  const place = branch ? ['--', root, branch] : ['--detach', '--', root, commit ?? 'HEAD'];
  await repo.git.run(['worktree', 'add', '--quiet', '--force', ...place], { purpose: 'maintenance' });
}

/**
 * Registers the existing work tree at `root` with git again. git names a work tree after its folder, so the folder
 * `standIn` is made to supply the name, and then removed.
 */
export async function enrolWorkTree(repo: Repository, standIn: string, root: string, { commit }: Head): Promise<void> {
  await repo.git.run(['worktree', 'add', '--quiet', '--no-checkout', '--detach', '--', standIn, commit ?? 'HEAD']);
  removeTree(standIn);
  await repo.git.run(['worktree', 'repair', '--', root]);
}
