import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { GitbakConfig } from '../session/config.js';
import { withLock } from '../state/lock.js';
import { GitbakError } from '../support/errors.js';
import { readIfPresent, readRecord, writeRecord } from '../support/files.js';
import { quoted, shellWord } from '../support/text.js';

export interface Listed {
  /** `repoPath` is the work tree's root. */
  config: GitbakConfig;
  /** The session's branch, once it has one. A restart carries on with it. */
  branch?: string;
  debug?: boolean;
  logFile?: string;
}

/** The work trees that the background process protects. `home` is its folder, which only the user can enter. */
export function readList(home: string): Listed[] {
  const path = join(home, 'worktrees.json');
  const list = readRecord<{ workTrees: Listed[] }>(path)?.workTrees;
  if (Array.isArray(list) && list.every((entry) => typeof entry?.config?.repoPath === 'string')) return list;
  if (readIfPresent(path) === undefined) return [];
  // Taking it for empty would end all protection without a word.
  throw new GitbakError('system', `the list of protected work trees, ${quoted(path)}, is damaged`, {
    hint: `remove it, and start them again: rm ${shellWord(path)}`,
  });
}

export function updateList(home: string, change: (list: Listed[]) => Listed[]): Promise<void> {
  mkdirSync(home, { recursive: true, mode: 0o700 });
  return withLock(join(home, 'list.lock'), () => {
    writeRecord(join(home, 'worktrees.json'), { workTrees: change(readList(home)) }, { durable: true });
  });
}

export function unlist(home: string, roots: readonly string[]): Promise<void> {
  return updateList(home, (list) => list.filter(({ config }) => !roots.includes(config.repoPath)));
}
