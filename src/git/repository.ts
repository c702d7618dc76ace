import { statSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { hintIfDenied } from '../platform/desktop.js';
import { isFolder, listIfPresent } from '../platform/files.js';
import { isAnotherUsers } from '../platform/owner.js';
import { realPath } from '../platform/paths.js';
import { shellWord } from '../platform/shell.js';
import { createExecutor } from '../process/executors.js';
import type { CommandExecutor, Purpose } from '../process/types.js';
import { allInOrder } from '../support/async.js';
import { errorCode, GitbakError, repositoryError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { GitConfig } from './config.js';
import { type ConfigOverrides, complaintOf, Git, type GitSetup } from './git.js';
import { holdsRepository } from './paths.js';
import type { Clone, Repository } from './stores.js';
import { type Feature, featuresOf } from './version.js';

export const DEFAULT_GIT_TIMEOUT_SECONDS = 120;

export interface GitAccess {
  executor?: CommandExecutor;
  /** How long one git call may take. Default: 120. */
  gitTimeoutSeconds?: number;
  /** @internal The same repository, which spares finding it again. */
  opened?: Clone;
}

export async function openRepository(path: string, access: GitAccess = {}, purpose: Purpose = 'save'): Promise<Clone> {
  const { opened, executor = opened?.git.access.executor } = access;
  if (opened) return { ...opened, git: opened.git.with({ ...setupFor({ ...access, executor }), purpose }) };
  if (!isFolder(path)) {
    throw notAFolder(path);
  }
  const probe = probeIn(path, access, purpose);
  // In this order, because a git that is too old may also fail to open the repository.
  const [features, place] = await allInOrder([
    probe.text(['--version'], { allow: 'any' }).then(featuresOf),
    locate(path, probe),
  ]);
  if (!place) {
    throw repositoryError(
      `${quoted(resolve(path))} is not a git repository with a work tree`,
      listIfPresent(path).some((name) => holdsRepository(join(path, name), ''))
        ? `name one with --repo, or protect all that it holds with: gitbak start --under ${shellWord(resolve(path))}`
        : `name one with --repo, or make one with: git init ${shellWord(resolve(path))}`,
    );
  }
  const { root, gitDir, commonDir } = place;
  const typedRoot = rootAsTyped(path, root);
  const isThroughLink = typedRoot !== root && gitDir === join(root, '.git');
  const isReftable = isFolder(join(commonDir, 'reftable'));
  const git = probe.with({
    cwd: root,
    typedCwd: isThroughLink ? typedRoot : undefined,
    // Without these variables, git would write to an enclosing repository if this one were deleted. Only a relative
    // GIT_DIR is completed from the folder as it was typed.
    env: { GIT_DIR: isThroughLink ? '.git' : gitDir, GIT_WORK_TREE: root },
    config: flushSettings(features, isReftable),
    othersFolders: [commonDir].filter(isAnotherUsers),
  });
  const workTreeId = realPath(commonDir) === realPath(gitDir) ? '.' : basename(gitDir);
  const repo: Clone = {
    kind: 'clone',
    ...place,
    objects: join(commonDir, 'objects'),
    typedRoot,
    workTreeId,
    isReftable,
    features,
    git,
  };
  // Reading the config turns off the hooks in it, and refuses a format that gitbak cannot serve.
  const settings = await GitConfig.read(repo);
  const storage = settings.get('lfs.storage');
  if (storage) repo.largeFileStore = resolve(commonDir, storage);
  const [, store] = /^reftable:\/\/(.+)$/s.exec(settings.get('extensions.refstorage') ?? '') ?? [];
  if (!store) return repo;
  const config = flushSettings(features, true);
  return { ...repo, isReftable: true, refStore: resolve(commonDir, store), git: git.with({ config }) };
}

/** Whether `path` is inside a git work tree. Throws if git is missing, or refuses the repository. */
export async function isRepository(path: string, access: GitAccess = {}): Promise<boolean> {
  return isFolder(path) && (await locate(path, probeIn(path, access, 'read'))) !== undefined;
}

/** The same repository, for slow work beside saving, which `signal` ends. */
export function forMaintenance<Repo extends Repository>(repo: Repo, signal?: AbortSignal): Repo {
  return withPurpose(repo, 'maintenance', signal);
}

export function withPurpose<Repo extends Repository>(repo: Repo, purpose: Purpose, signal?: AbortSignal): Repo {
  const vault = repo.vault && withPurpose(repo.vault, purpose, signal);
  return { ...repo, vault, git: repo.git.with({ purpose, signal }) };
}

export function probeIn(path: string, access: GitAccess, purpose: Purpose): Git {
  return new Git({ ...setupFor(access), purpose, cwd: realPath(path) });
}

function setupFor(access: GitAccess): Pick<GitSetup, 'executor' | 'timeoutMs'> {
  const { executor = createExecutor(), gitTimeoutSeconds = DEFAULT_GIT_TIMEOUT_SECONDS } = access;
  return { executor, timeoutMs: gitTimeoutSeconds * 1000 };
}

async function locate(
  path: string,
  probe: Git,
): Promise<Pick<Repository, 'root' | 'gitDir' | 'commonDir' | 'hash'> | undefined> {
  const cwd = realPath(path);
  const questions = ['--show-toplevel', '--absolute-git-dir', '--git-common-dir', '--show-object-format'];
  const result = await probe.run(['rev-parse', ...questions], { allow: 'any' });
  if (result.exitCode !== 0) {
    const complaint = complaintOf(result);
    if (/not a git repository|must be run in a work tree/.test(complaint)) return undefined;
    throw refusal(complaint, cwd);
  }
  let answers = result.stdout.toString().replace(/\n$/, '').split('\n');
  // Too many lines mean that a folder's name holds a line break, so ask each question by itself.
  if (answers.length > questions.length) {
    answers = await Promise.all(questions.map((question) => probe.text(['rev-parse', question])));
  }
  const [root = cwd, gitDir = '', common = '', hash] = answers;
  return {
    root: resolve(root),
    gitDir: resolve(gitDir),
    commonDir: resolve(cwd, common),
    hash: hash === 'sha256' ? 'sha256' : 'sha1',
  };
}

function rootAsTyped(path: string, root: string): string {
  const shellFolder = process.env.PWD ?? '';
  for (let folder = resolve(shellFolder, path); folder !== dirname(folder); folder = dirname(folder)) {
    if (isFolder(folder) && realPath(folder) === root) return folder;
  }
  return root;
}

/** By default a power cut can leave an empty ref, or a ref without its objects. */
export function flushSettings(features: ReadonlySet<Feature>, isReftable: boolean): ConfigOverrides {
  if (!features.has('core.fsync')) return { 'core.fsyncObjectFiles': 'true' };
  // git would flush a reftable while it holds the one lock on all refs, for which the user's git waits only 100 ms.
  // `updateRefs` flushes it afterwards.
  return { 'core.fsync': isReftable ? 'objects' : 'committed', 'core.fsyncMethod': 'batch' };
}

function refusal(complaint: string, cwd: string): GitbakError {
  const owned = /dubious ownership in repository at '(.*?)' To add/.exec(complaint);
  if (!owned && !/dubious ownership|unsafe repository/.test(complaint)) {
    return repositoryError(
      `git cannot open ${quoted(cwd)}: ${complaint}`,
      /repository extension/.test(complaint)
        ? 'put a git that supports this extension first on PATH'
        : hintIfDenied(complaint),
    );
  }
  const root = owned?.[1] ?? cwd;
  return repositoryError(
    `git refuses ${quoted(root)} for its ownership: it belongs to another user`,
    `if you trust it, run: git config --global --add safe.directory ${shellWord(root)}`,
  );
}

function notAFolder(path: string): GitbakError {
  try {
    statSync(path);
  } catch (error) {
    const { message } = error as Error;
    if (['EPERM', 'EACCES'].includes(errorCode(error) ?? '')) {
      const hint = hintIfDenied(message) ?? 'check the permissions of the folders above it';
      return new GitbakError('system', `the system denies access to ${quoted(path)}`, { hint });
    }
  }
  return repositoryError(
    `${quoted(path)} is not a folder`,
    'name a work tree with --repo; if it was deleted, see: gitbak rescue',
  );
}
