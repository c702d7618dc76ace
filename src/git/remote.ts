import { resolve } from 'node:path';
import { isPresent } from '../platform/files.js';
import { ownUser } from '../platform/owner.js';
import type { CommandResult } from '../process/types.js';
import { type ConfigOverrides, EVERYDAY, type Git, gitSaidNo, type RunOptions } from './git.js';
import { gitFolderOf, isWholeAt } from './git-dir.js';
import { usesLargeFiles } from './objects/lfs.js';
import { oneALine } from './objects/objects.js';
import { listMissing } from './objects/reach.js';
import { toRawPath } from './paths.js';
import type { Repository } from './stores.js';

export interface Transfer {
  /** A remote's name, a URL or a path. */
  remote: string;
  signal?: AbortSignal;
  /** Runs each push that may change the remote, once its turn has come. */
  paced?<T>(push: () => Promise<T>): Promise<T>;
}

// The process has no terminal, so ssh cannot ask there; these variables stop the programs that would ask in a window.
const NEVER_PROMPT: Readonly<Record<string, string>> = {
  GIT_TERMINAL_PROMPT: '0',
  GIT_ASKPASS: '',
  SSH_ASKPASS: '',
  SSH_ASKPASS_REQUIRE: 'never',
  GCM_INTERACTIVE: 'never',
};

const MARKS: Record<string, RefOutcome> = { '*': 'changed', '-': 'changed', '=': 'same' };
const SEVERITY: (RefOutcome | undefined)[] = [undefined, 'same', 'changed', 'differs', 'refused'];

/** The remote's refs under `prefix`, by the rest of their names. */
export async function listRemoteRefs(
  repo: Repository,
  transfer: Transfer,
  prefix: string,
): Promise<Map<string, string>> {
  const lines = await repo.git.lines(['ls-remote', '--refs', '--', transfer.remote, `${prefix}*`], options(transfer));
  const refs = lines.map((line) => line.split('\t'));
  return new Map(refs.flatMap(([oid = '', ref]) => (ref?.startsWith(prefix) ? [[ref.slice(prefix.length), oid]] : [])));
}

export function listRemotes(repo: Repository): Promise<string[]> {
  return repo.git.lines(['remote'], EVERYDAY);
}

/** The URLs that a push to this remote goes to. */
export async function pushAddresses(repo: Repository, remote: string): Promise<string[]> {
  const urls = await repo.git.lines(['remote', 'get-url', '--push', '--all', '--', remote], {
    ...EVERYDAY,
    allow: 'any',
  });
  return urls.length > 0 ? urls : [remote];
}

/** Whether the address names another machine, and not a folder. git tells them apart like this. */
export function isOnHost(address: string): boolean {
  return /^[^/]+:/.test(address) && !/^(file:\/\/|[a-z]:[\\/])/i.test(address);
}

/** `differs` means that the ref is not as the push expected: it holds another commit, or for a removal, none. */
export type RefOutcome = 'changed' | 'same' | 'differs' | 'refused';

export interface PushOutcome {
  /** By the ref's name on the remote. */
  refs: Map<string, RefOutcome>;
  /** What git and the host said. */
  complaint: string;
}

/** Creates refs, and never forces one. Throws if git tells nothing about them, as when the remote is away. */
export function createRemoteRefs(
  repo: Repository,
  transfer: Transfer,
  refs: readonly { ref: string; commit: string }[],
): Promise<PushOutcome> {
  return push(
    repo,
    transfer,
    [],
    refs.map(({ ref, commit }) => `${commit}:${ref}`),
  );
}

/** Removes each ref only if it holds that commit. A ref that is given without a commit is removed whatever it holds. */
export function removeRemoteRefs(
  repo: Repository,
  transfer: Transfer,
  refs: readonly { ref: string; commit?: string }[],
): Promise<PushOutcome> {
  const leases = refs.flatMap(({ ref, commit }) => (commit ? `--force-with-lease=${ref}:${commit}` : []));
  return push(
    repo,
    transfer,
    leases,
    refs.map(({ ref }) => `:${ref}`),
  );
}

/**
 * What a push of the refs under `from` to the remote's `to` would do. Unlike `git ls-remote`, a dry run asks the push
 * URL, and the remote lists only the refs that it lists for every push.
 */
export async function compareWithRemote(
  repo: Repository,
  transfer: Transfer,
  from: string,
  to: string,
): Promise<Map<string, RefOutcome>> {
  return (await push(repo, transfer, ['--dry-run'], [`${from}*:${to}*`])).refs;
}

// With these flags git sends the refspecs alone, whatever the user's settings would add.
async function push(repo: Repository, transfer: Transfer, extra: string[], refspecs: string[]): Promise<PushOutcome> {
  const flags = ['--porcelain', '--no-verify', '--no-follow-tags', '--no-signed', '--recurse-submodules=no', ...extra];
  const config = /^\/|=/.test(transfer.remote) ? {} : { [`remote.${transfer.remote}.mirror`]: 'false' };
  const args = ['push', ...flags, '--', transfer.remote, ...refspecs];
  const git = await alsoWritingToFolders(repo, transfer);
  const run = (): Promise<CommandResult> => git.run(args, { ...options(transfer, config), allow: 'any' });
  const result = await (transfer.paced && !extra.includes('--dry-run') ? transfer.paced(run) : run());
  const refs = new Map<string, RefOutcome>();
  const reasons = new Set<string>();
  for (const [, mark = '', ref = '', summary = ''] of result.stdout
    .toString()
    .matchAll(/^(.)\t[^\t]*:([^\t]+)\t(.*)$/gm)) {
    const outcome = mark === '!' && !summary.startsWith('[rejected]') ? 'refused' : (MARKS[mark] ?? 'differs');
    if (outcome === 'refused') reasons.add(summary);
    // A remote may have several URLs, and the worst outcome counts.
    if (SEVERITY.indexOf(outcome) > SEVERITY.indexOf(refs.get(ref))) refs.set(ref, outcome);
  }
  const isExplained = [...refs.values()].some((outcome) => outcome === 'refused' || outcome === 'differs');
  // git takes it for an error if there is nothing to send to an empty remote.
  const isIdle = result.stderr.includes('No refs in common');
  if (result.exitCode !== 0 && !isExplained && !isIdle) throw gitSaidNo(args, result);
  const fromHost = [...result.stderr.toString().matchAll(/^remote: *(\S.*?)\s*$/gm)].map(([, line]) => line);
  return { refs, complaint: [...new Set([...fromHost.slice(0, 8), ...reasons])].join(' ').slice(0, 2000) };
}

/**
 * A remote that is a folder gets its files from the git that pushes, which may run as root, so the files must be handed
 * back there too.
 */
async function alsoWritingToFolders(repo: Repository, { remote }: Transfer): Promise<Git> {
  const addresses = ownUser() === 0 ? await pushAddresses(repo, remote) : [];
  const folders = addresses.map((address) => resolve(repo.root, address.replace(/^file:\/\//, '')));
  const gitFolders = folders.flatMap(
    (folder) => (isWholeAt(folder) ? folder : isPresent(folder) && gitFolderOf(folder)) || [],
  );
  return gitFolders.reduce((git, folder) => git.alsoWritingTo(folder), repo.git);
}

/** Git LFS uploads its files from the pre-push hook, and hooks are off. */
export async function pushLargeFiles(repo: Repository, transfer: Transfer, commits: readonly string[]): Promise<void> {
  if (!usesLargeFiles(repo)) return;
  const args = ['lfs', 'push', '--', transfer.remote, ...commits];
  // With GIT_DIR, Git LFS would apply this repository's `lfs.storage` to a remote on disk.
  const git = repo.largeFileStore ? repo.git.with({ env: {} }) : repo.git;
  const result = await git.run(args, { ...options(transfer, { 'lfs.locksverify': 'false' }), allow: 'any' });
  if (result.exitCode !== 0 && !result.stderr.includes('is not a git command')) throw gitSaidNo(args, result);
}

/** Creates these refs under the same names, and changes no other. */
export async function fetchRefs(repo: Repository, transfer: Transfer, refs: readonly string[]): Promise<void> {
  await fetch(
    repo,
    transfer,
    refs.map((ref) => toRawPath(`${ref}:${ref}`)),
  );
}

/**
 * Fetches the files of these commits that a partial clone lacks, except for the files that the commit `present` lacks
 * too. They are asked for by id, because a remote assumes that a clone has all the files of the commits that it has.
 */
export async function fetchContent(
  repo: Repository,
  transfer: Transfer,
  commits: readonly string[],
  present: string | null,
): Promise<void> {
  // What the present commit lacks is not needed, as with the files outside a sparse checkout.
  const unwanted = new Set(await listMissing(repo, present ? [present] : []));
  // Repeat, because each fetched tree shows what is missing below it.
  for (let before = ''; ; ) {
    const missing = (await listMissing(repo, commits)).filter((oid) => !unwanted.has(oid));
    if (missing.length === 0 || missing.join() === before) return;
    before = missing.join();
    await fetch(repo, transfer, missing, { 'fetch.negotiationAlgorithm': 'noop' });
  }
}

async function fetch(
  repo: Repository,
  transfer: Transfer,
  wanted: readonly string[],
  config: ConfigOverrides = {},
): Promise<void> {
  const flags = ['--quiet', '--no-tags', '--no-prune', '--no-write-fetch-head', '--no-recurse-submodules', '--refmap='];
  const args = ['fetch', ...flags, '--stdin', '--', transfer.remote];
  await repo.git.run(args, { ...options(transfer, config), stdin: oneALine(wanted) });
}

function options({ signal }: Transfer, config: ConfigOverrides = {}): RunOptions {
  return { purpose: 'transfer', signal, env: NEVER_PROMPT, config: { 'credential.interactive': 'false', ...config } };
}
