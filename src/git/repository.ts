import { realpathSync, statSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { createExecutor } from '../process/executors.js';
import type { CommandExecutor } from '../process/types.js';
import { GitbakError } from '../support/errors.js';
import { quoted, shellWord } from '../support/text.js';
import { complaintOf, Git } from './git.js';

export const DEFAULT_GIT_TIMEOUT_SECONDS = 120;

export interface Repository {
  /** The work tree's root, with symlinks resolved. */
  root: string;
  /** This work tree's own git directory. */
  gitDir: string;
  /** The git directory that all linked work trees share. */
  commonDir: string;
  /** Where gitbak keeps this work tree's local state. */
  stateDir: string;
  /** `.` for the main work tree, else git's name for the linked one. */
  workTreeId: string;
  hash: 'sha1' | 'sha256';
  git: Git;
}

export interface GitAccess {
  executor?: CommandExecutor;
  /** How long one git call may take. Default: 120. */
  gitTimeoutSeconds?: number;
}

export async function openRepository(path: string, access: GitAccess = {}): Promise<Repository> {
  const repository = await findRepository(path, access);
  if (repository) return repository;
  if (!isFolder(path)) {
    throw new GitbakError('repository', `${quoted(path)} is not a folder`, { hint: 'name a work tree with --repo' });
  }
  throw new GitbakError('repository', `${quoted(resolve(path))} is not a git repository with a work tree`, {
    hint: `name one with --repo, or make one with: git init ${shellWord(resolve(path))}`,
  });
}

/** Whether `path` is inside a git work tree. Throws if git is missing, or refuses the repository. */
export async function isRepository(path: string, access: GitAccess = {}): Promise<boolean> {
  return (await findRepository(path, access)) !== undefined;
}

async function findRepository(path: string, access: GitAccess): Promise<Repository | undefined> {
  if (!isFolder(path)) return undefined;
  const { executor = createExecutor(), gitTimeoutSeconds = DEFAULT_GIT_TIMEOUT_SECONDS } = access;
  const cwd = realpathSync(path);
  const probe = new Git(executor, { cwd }, gitTimeoutSeconds * 1000);
  const questions = ['--show-toplevel', '--absolute-git-dir', '--git-common-dir', '--show-object-format'];
  const result = await probe.run(['rev-parse', ...questions], { allow: 'any' });
  if (result.exitCode !== 0) {
    const complaint = complaintOf(result);
    if (/not a git repository|must be run in a work tree/.test(complaint)) return undefined;
    throw refusal(complaint, cwd);
  }
  let answers = result.stdout.toString().replace(/\n$/, '').split('\n');
  // A folder's name holds a line break.
  if (answers.length > questions.length) {
    answers = await Promise.all(questions.map((question) => probe.text(['rev-parse', question])));
  }
  const [root = cwd, gitDir = '', common = '', hash] = answers;
  const commonDir = resolve(cwd, common);
  return {
    root,
    gitDir,
    commonDir,
    stateDir: join(gitDir, 'gitbak'),
    workTreeId: realpathSync(commonDir) === realpathSync(gitDir) ? '.' : basename(gitDir),
    hash: hash === 'sha256' ? 'sha256' : 'sha1',
    git: new Git(executor, { cwd: root, gitDir }, probe.timeoutMs),
  };
}

function refusal(complaint: string, cwd: string): GitbakError {
  const owned = /dubious ownership in repository at '(.*?)' To add/.exec(complaint);
  if (!owned && !/dubious ownership|unsafe repository/.test(complaint)) {
    return new GitbakError('repository', `git cannot open ${quoted(cwd)}: ${complaint}`);
  }
  const root = owned?.[1] ?? cwd;
  return new GitbakError('repository', `git refuses ${quoted(root)} for its ownership: it belongs to another user`, {
    hint: `if you trust it, run: git config --global --add safe.directory ${shellWord(root)}`,
  });
}

function isFolder(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
