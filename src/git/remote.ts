import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type ConfigOverrides, gitSaidNo, type RunOptions } from './git.js';
import { oneALine } from './objects.js';
import type { Repository } from './repository.js';

export interface Transfer {
  /** A remote's name, a URL or a path. */
  remote: string;
  signal?: AbortSignal;
}

// The process has no terminal, so ssh cannot ask there; these stop the programs that would ask in a window.
const NEVER_PROMPT: Readonly<Record<string, string>> = {
  GIT_TERMINAL_PROMPT: '0',
  GIT_ASKPASS: '',
  SSH_ASKPASS: '',
  SSH_ASKPASS_REQUIRE: 'never',
  GCM_INTERACTIVE: 'never',
};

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

/** Sends exactly these refspecs, whatever the user's push settings would add. */
export async function pushRefs(repo: Repository, transfer: Transfer, refspecs: readonly string[]): Promise<void> {
  const flags = ['--quiet', '--no-verify', '--no-follow-tags', '--no-signed', '--recurse-submodules=no'];
  const config = transfer.remote.includes('=') ? {} : { [`remote.${transfer.remote}.mirror`]: 'false' };
  await repo.git.run(['push', ...flags, '--', transfer.remote, ...refspecs], options(transfer, config));
}

/** Git LFS uploads its files from the pre-push hook, and hooks are off. */
export async function pushLargeFiles(repo: Repository, transfer: Transfer, commits: readonly string[]): Promise<void> {
  if (!existsSync(join(repo.commonDir, 'lfs/objects'))) return;
  const args = ['lfs', 'push', '--', transfer.remote, ...commits];
  const result = await repo.git.run(args, { ...options(transfer, { 'lfs.locksverify': 'false' }), allow: 'any' });
  if (result.exitCode !== 0 && !result.stderr.includes('is not a git command')) throw gitSaidNo(args, result);
}

/** Creates these refs under the same names, and changes no other. */
export async function fetchRefs(repo: Repository, transfer: Transfer, refs: readonly string[]): Promise<void> {
  const flags = ['--quiet', '--no-tags', '--no-prune', '--no-write-fetch-head', '--no-recurse-submodules', '--refmap='];
  const stdin = oneALine(refs.map((ref) => Buffer.from(`${ref}:${ref}`).toString('latin1')));
  await repo.git.run(['fetch', ...flags, '--stdin', '--', transfer.remote], { ...options(transfer), stdin });
}

function options({ signal }: Transfer, config: ConfigOverrides = {}): RunOptions {
  return { purpose: 'transfer', signal, env: NEVER_PROMPT, config: { 'credential.interactive': 'false', ...config } };
}
