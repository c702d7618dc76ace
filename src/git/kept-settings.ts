// A vault's copy of its clone's settings, on its way to a backup and back.

import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { statIfPresent } from '../platform/files.js';
import { withSlashes } from '../platform/paths.js';
import type { ConfigOverrides } from './git.js';
import { keepHarmless } from './harmless-config.js';
import { withKeptSettings } from './mirror.js';
import type { Vault } from './stores.js';

export interface KeptFile {
  content: Buffer;
  isExecutable?: boolean;
}

/** In the git directory of a clone that was rebuilt from a backup. */
export const PUT_ASIDE = 'gitbak/from-backup';

const CONFIGS = ['config', 'config.worktree'];
const INERT = /^(info\/(exclude|attributes|sparse-checkout)|gitbak\/(events\/)?\w+\.jsonl?)$/;

/** The files that the vault has kept, by their paths in the clone's git directory. */
export function readKeptSettings(vault: Vault, except: readonly string[]): Map<string, KeptFile> {
  const { commonDir } = withKeptSettings(vault);
  const names = existsSync(commonDir) ? readdirSync(commonDir, { recursive: true, encoding: 'utf8' }) : [];
  return new Map(
    names.flatMap((name) => {
      const path = join(commonDir, name);
      const stats = statIfPresent(path);
      if (!stats?.isFile() || except.includes(path)) return [];
      return [[withSlashes(name), { content: readFileSync(path), isExecutable: (stats.mode & 0o100n) > 0n }]];
    }),
  );
}

/**
 * Puts aside what might run a program, since anyone with the public key can write a backup. Returns the config keys and
 * the files that were put aside.
 */
export async function writeKeptSettings(vault: Vault, files: ReadonlyMap<string, KeptFile>): Promise<string[]> {
  const { commonDir } = withKeptSettings(vault);
  const write = (name: string, { content, isExecutable }: KeptFile): string => {
    const path = join(commonDir, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content, { mode: isExecutable ? 0o755 : 0o644 });
    return path;
  };
  const putAside: string[] = [];
  for (const [name, file] of files) {
    const isConfig = CONFIGS.includes(name);
    const path = isConfig || INERT.test(name) ? write(name, file) : undefined;
    const found = path ? (isConfig ? await keepHarmless(vault, path) : []) : [name];
    if (found.length > 0) write(`${PUT_ASIDE}/${name}`, file);
    putAside.push(...found);
  }
  return putAside;
}

/**
 * Whether `key` is false in the config of the clone in `gitFolder`. Without `gitFolder`, reads the vault's copy of that
 * config.
 */
export async function isTurnedOffIn(vault: Vault, gitFolder: string | undefined, key: string): Promise<boolean> {
  const git = gitFolder ? vault.git.withVariables({ GIT_DIR: gitFolder }) : vault.git;
  const copy = gitFolder ? undefined : withKeptConfig(vault);
  return (await git.text(['config', '--type=bool', '--get', key], { config: copy, allow: [1] })) === 'false';
}

/** The value of `key` in the user's config and the vault's copy of its clone's config. Empty if it is not set. */
export function keptSetting(vault: Vault, key: string): Promise<string> {
  return vault.git.text(['config', '--get', key], { config: withKeptConfig(vault), allow: [1] });
}

/** The addresses of the clone's remotes. */
export async function keptAddresses(vault: Vault): Promise<string[]> {
  const args = ['config', '--null', '--get-regexp', '^remote\\..*\\.url$'];
  const entries = await vault.git.text(args, { config: withKeptConfig(vault), allow: [1] });
  return entries.split('\0').flatMap((entry) => (entry ? entry.slice(entry.indexOf('\n') + 1) : []));
}

function withKeptConfig(vault: Vault): ConfigOverrides {
  return { 'include.path': join(withKeptSettings(vault).commonDir, 'config') };
}
