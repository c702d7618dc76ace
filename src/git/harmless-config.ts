// Sifts a git config that somebody else may have written. The keys that can run a program are too many to list, so this
// lists the keys that cannot.

import type { Repository } from './stores.js';

const HARMLESS = [
  /^core\.(repositoryformatversion|bare|filemode|symlinks|ignorecase|precomposeunicode|logallrefupdates)$/,
  /^core\.(autocrlf|eol|safecrlf|quotepath|whitespace|abbrev|untrackedcache|sparsecheckout(cone)?)$/,
  /^(extensions\.\w+|index\.(sparse|version)|user\.(name|email)|pull\.(rebase|ff)|fetch\.prune|merge\.ff)$/,
  /^push\.(default|autosetupremote|followtags)$/,
  /^branch\..+\.(merge|rebase|description)$/s,
  /^remote\..+\.(fetch|push|promisor|partialclonefilter|tagopt|prune)$/s,
  /^submodule\.(.+\.)?(active|branch|ignore)$/s,
  /^lfs\.repositoryformatversion$/,
  // gitbak's own settings, except for the keys that name a place to write or send to.
  /^gitbak\.(?!push$|logfile$|vaultdir$)\w+$/,
];
const ADDRESSES = /^(remote\..+\.(url|pushurl)|submodule\..+\.url|branch\..+\.(remote|pushremote)|lfs\.url)$/s;
// As `git lfs install` writes them.
const LFS_FILTER = /^filter\.lfs\.\w+=(true|git-lfs (clean -- %f|smudge -- %f|filter-process))$/;

/** Removes from the file every key that might run a program, and returns the removed keys. */
export async function keepHarmless({ git }: Repository, file: string): Promise<string[]> {
  const { stdout } = await git.run(['config', '--file', file, '--no-includes', '--null', '--list']);
  const entries = stdout.toString().split('\0').slice(0, -1);
  const pairs = entries.map((entry) => /^([^\n]*)(?:\n(.*))?$/s.exec(entry)?.slice(1) as [string, string?]);
  const others = new Set(pairs.flatMap(([key, value = 'true']) => (isHarmless(key, value) ? [] : key)));
  for (const key of others) await git.run(['config', '--file', file, '--unset-all', '--', key]);
  // core.worktree is not reported, since a rescue drops it anyway.
  return [...others].filter((key) => key !== 'core.worktree');
}

function isHarmless(key: string, value: string): boolean {
  // An address of the form `helper::…` names a program.
  if (ADDRESSES.test(key)) return !/^-|^[\w+.-]+::/.test(value);
  return HARMLESS.some((pattern) => pattern.test(key)) || LFS_FILTER.test(`${key}=${value}`);
}
