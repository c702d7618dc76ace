import { existsSync, statSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { countEntries, isWhole, lastingEntries, linkOfWorkTree, modeOfFolders } from '../git/git-dir.js';
import type { Repository } from '../git/stores.js';
import { ensureFolder, setMode } from '../platform/files.js';
import { handToOwnerAbove } from '../platform/owner.js';
import { closeToOthers, makePrivateFolder } from '../platform/privacy.js';
import { repositoryError } from '../support/errors.js';
import { quoted } from '../support/text.js';

/** A folder that gitbak keeps state in. */
export interface StateFolder {
  readonly path: string;
  /** Makes the folder if it is missing. Nothing else may make it. */
  open(): Promise<void>;
  /** Opens a new file or folder in it to all who share the repository. */
  share(path: string, options?: { isPrivate: boolean }): void;
}

const NAME = 'gitbak';
// gitbak never removes these files, so if one of them goes, someone is deleting the folder.
const LASTING = ['session.json', 'vault.json', 'history.jsonl'];
const GROUP_WRITES = 0o020;
const QUIET_MS = 1000;

// The lasting files that each folder had when it was last opened. Kept by path, so that a session which restarts in
// this process still notices what has gone.
const lastSeen = new Map<string, string[]>();

/** Far quicker than `join`, which each command would call some hundred times. */
export function pathIn({ path }: StateFolder, name: string): string {
  return path + sep + name;
}

export function workTreeFolder(repo: Repository): StateFolder {
  return new RepositoryFolder(repo, repo.gitDir);
}

/** The main work tree's folder, which the linked ones use for what they all share. */
export function cloneFolder(repo: Repository): StateFolder {
  return new RepositoryFolder(repo, repo.commonDir);
}

/** Outside any repository, and open to its owner alone. */
export function userFolder(path: string): StateFolder {
  return {
    path,
    open: async (): Promise<void> => makePrivateFolder(path),
    share(): void {},
  };
}

/** A folder inside `parent`, open to the same users. */
export function subFolder(parent: StateFolder, name: string): StateFolder {
  const path = pathIn(parent, name);
  return {
    path,
    async open(): Promise<void> {
      await parent.open();
      if (ensureFolder(path)) parent.share(path);
    },
    share: (entry: string): void => parent.share(entry),
  };
}

/** A folder inside `parent`, open to its owner alone, even in a shared repository. */
export function privateFolder(parent: StateFolder, name: string): StateFolder {
  const path = join(parent.path, name);
  return {
    path,
    async open(): Promise<void> {
      await parent.open();
      if (ensureFolder(path)) closeToOthers(path);
    },
    share(entry: string): void {
      handToOwnerAbove(entry);
      setMode(entry, statSync(entry).isDirectory() ? 0o700 : 0o600);
    },
  };
}

/**
 * The state folder of a vault, or of a git directory that is known only by its path. If the git directory is removed,
 * `open` does not make it again.
 */
export function stateFolderAt(gitFolder: string): StateFolder {
  const path = join(gitFolder, NAME);
  return { path, open: async (): Promise<void> => void ensureFolder(path), share: handToOwnerAbove };
}

class RepositoryFolder implements StateFolder {
  readonly path: string;
  readonly #repo: Repository;

  constructor(repo: Repository, gitDir: string) {
    this.#repo = repo;
    this.path = join(gitDir, NAME);
  }

  async open(): Promise<void> {
    const repo = this.#repo;
    const before = lastSeen.get(this.path);
    const present = this.#entries();
    // If files are vanishing, wait: a write would make a running `rm -rf` fail, and then block a fresh clone.
    if (before?.some((name) => !present.includes(name))) await waitWhileShrinking(repo);
    if (!isWhole(repo)) {
      throw repositoryError(
        `the repository at ${quoted(repo.root)} is gone`,
        'if it was moved, run gitbak start there; if it was deleted, see: gitbak rescue',
      );
    }
    if (ensureFolder(this.path) || !before) this.share(this.path);
    lastSeen.set(this.path, this.#entries());
  }

  share(path: string, { isPrivate } = { isPrivate: false }): void {
    handToOwnerAbove(path);
    const mode = modeOfFolders(this.#repo);
    if (!(mode & GROUP_WRITES)) return;
    setMode(path, (statSync(path).isDirectory() ? mode : mode & 0o666) & ~(isPrivate ? 0o007 : 0));
  }

  // The files whose absence shows a deletion. A linked work tree's git directory lies in the main one, so the main
  // entries serve for both.
  #entries(): string[] {
    const own = ['', ...LASTING].map((name) => join(this.path, name)).filter((path) => existsSync(path));
    // `git worktree remove` deletes the work tree first, and its git directory at once after.
    const link = dirname(this.path) === this.#repo.commonDir ? [] : [linkOfWorkTree(dirname(this.path))];
    return [...lastingEntries(this.#repo), ...own, ...link.filter((path) => existsSync(path))];
  }
}

/** Resolves once the git directory has gone, or has stopped losing files. */
export async function waitWhileShrinking(repo: Repository): Promise<void> {
  for (let before = countEntries(repo); isWhole(repo); ) {
    await delay(QUIET_MS);
    const now = countEntries(repo);
    if (now !== undefined && before !== undefined && now >= before) return;
    before = now;
  }
}
