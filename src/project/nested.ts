// Submodules and other repositories inside the work tree. Each is saved in its own repository, and the outer checkpoint
// names the inner checkpoints.

import { join } from 'node:path';
import { type Skip, type Skipped, skipsOfInner } from '../checkpoint/scan/skipped.js';
import type { ScanOptions, Snapshot } from '../checkpoint/scan/snapshot.js';
import { type Checkpoint, commitId } from '../checkpoint/store/format.js';
import type { Note } from '../checkpoint/store/writer.js';
import { gitFolderOf, isWhole, linkedWorkTrees } from '../git/git-dir.js';
import { declaredSubmodules, listUntrackedRepositories } from '../git/index/status.js';
import { Trees } from '../git/objects/tree.js';
import {
  foldersAbove,
  holdsRepository,
  isFolderOnDisk,
  isUnsafePath,
  isWithin,
  type RawPath,
  toRawPath,
  toText,
} from '../git/paths.js';
import type { Clone } from '../git/stores.js';
import { pathWithin, whyUnfitPath } from '../platform/paths.js';
import type { NestedState, SavingSettings } from '../state/records.js';
import { vaultLinkAt } from '../state/state.js';
import { GitbakError, repositoryError, toFailure } from '../support/errors.js';
import type { IterationResult, SaveManner } from './live-session.js';
import { settingsInside } from './settings.js';
import { otherWorkTrees } from './siblings.js';

/** The part of `Project` that this module uses, for the outer project and the inner ones alike. */
interface Saver {
  repo: Clone;
  settings: SavingSettings;
  saveCommand: string | undefined;
  save(note: Note, how: SaveManner): Promise<IterationResult>;
  savedState(): Promise<Omit<NestedState, 'path'>>;
}

/** The state of a repository inside that may hold uncommitted work, and what it skips. */
type Visit = Omit<NestedState, 'path'> & { skipped: readonly Skipped[] };

/**
 * The states of the repositories inside, and the work tree's skips. A covered repository is replaced there by the paths
 * that it skips.
 */
type Found = Pick<Snapshot, 'nested' | 'skips'>;

export class NestedRepositories<Inner extends Saver> {
  /** The roots of the repositories that the last full scan found. */
  roots: string[] = [];
  readonly #parent: Saver;
  readonly #open: (path: RawPath) => Promise<Inner>;
  readonly #opened = new Map<RawPath, Promise<Inner>>();
  #last: { states: NestedState[]; skips: Map<RawPath, Skip>; covered: RawPath[] } | undefined;

  constructor(parent: Saver, open: (path: RawPath) => Promise<Inner>) {
    this.#parent = parent;
    this.#open = open;
  }

  async opened(): Promise<Inner[]> {
    return (await Promise.allSettled(this.#opened.values())).flatMap((each) =>
      each.status === 'fulfilled' ? each.value : [],
    );
  }

  /** The submodules that are checked out. */
  submodules(): RawPath[] {
    const { repo, settings } = this.#parent;
    return settings.nested ? declaredSubmodules(repo).filter((path) => isOwnRepository(repo.root, path)) : [];
  }

  /**
   * The submodules, and the repositories that these checkpoints name, as far as they still exist. It scans no files.
   */
  async list(checkpoints: readonly (Pick<Checkpoint, 'nested'> | undefined)[]): Promise<Inner[]> {
    const named = checkpoints.flatMap((each) => each?.nested ?? []).map(({ path }) => toRawPath(path));
    const paths = this.#parent.settings.nested ? new Set([...this.submodules(), ...named]) : [];
    return (await Promise.all([...paths].map((path) => this.open(path).catch(() => [])))).flat() as Inner[];
  }

  /** The submodules and the untracked repositories that are there now. It reads every folder, but no file. */
  async search(): Promise<RawPath[]> {
    return this.#ownAmong([...this.submodules(), ...(await listUntrackedRepositories(this.#parent.repo))]);
  }

  /** Throws if no repository of its own is there. */
  async open(path: RawPath): Promise<Inner> {
    // A fetched checkpoint may name any path.
    if (isUnsafePath(path) || !isOwnRepository(this.#parent.repo.root, path)) {
      const hint = `git submodule update --init --recursive brings a submodule back, and gitbak rescue one that had a vault`;
      throw new GitbakError('repository', `no repository is there; ${hint}`, { code: 'no-repository' });
    }
    const opening = this.#opened.get(path) ?? this.#open(path);
    this.#opened.set(path, opening);
    const inner = await opening.catch((error: unknown) => {
      this.#opened.delete(path);
      throw error;
    });
    if (inner.repo.root === join(this.#parent.repo.root, toText(path)) && isWhole(inner.repo)) return inner;
    this.#opened.delete(path);
    throw repositoryError('git does not take it for a repository');
  }

  /**
   * Takes a checkpoint in each repository that may need one. Returns the snapshot with their states and skips added.
   */
  async save(snapshot: Snapshot, { isLast, routineAt }: ScanOptions): Promise<Snapshot> {
    const found = await this.visit(snapshot, async (inner) => {
      const { checkpoint, skipped } = await inner.save({}, { isLast, isRoutine: routineAt !== undefined });
      return { ...(checkpoint ? { id: checkpoint.id, time: checkpoint.time } : await inner.savedState()), skipped };
    });
    return { ...snapshot, ...found };
  }

  /** The one place that decides which repositories are inside. `visit` gets each that may hold more than its commit. */
  async visit(snapshot: Snapshot, visit: (inner: Inner) => Promise<Visit>): Promise<Found> {
    // The watcher does not look inside these repositories. When one of them saves, a full scan follows.
    if (snapshot.isFull || !this.#last) {
      const { repo } = this.#parent;
      const paths = this.#pathsIn(snapshot);
      this.roots = paths.map((path) => join(repo.root, toText(path)));
      const links = await new Trees(repo).lookUp(snapshot.headTree, paths);
      const [states, skips] = [[] as NestedState[], new Map<RawPath, Skip>()];
      for (const path of paths) {
        const commit = (snapshot.sinceHead.find((change) => change.path === path)?.to ?? links.get(path))?.oid;
        if (commit && !this.#mayHaveWork(snapshot, path)) {
          states.push({ path: toText(path), id: commitId(commit) });
          continue;
        }
        try {
          const inner = await this.open(path);
          const { skipped, ...state } = await visit(inner);
          states.push({ path: toText(path), ...state });
          for (const each of skipsOfInner(inner.repo.root, path, skipped, inner.saveCommand)) skips.set(...each);
        } catch (error) {
          skips.set(path, notCovered(error));
        }
      }
      this.#last = { states, skips, covered: [...paths, ...coveredWorkTrees(repo)] };
    }
    const { states, skips, covered } = this.#last;
    const own = [...snapshot.skips].filter(
      ([path, { reason }]) => reason !== 'nested-repository' || !covered.includes(path),
    );
    return { nested: states, skips: new Map([...own, ...skips]) };
  }

  #pathsIn({ skips, gitlinks }: Snapshot): RawPath[] {
    const unclean = [...skips].flatMap(([path, { reason }]) => (reason === 'nested-repository' ? path : []));
    return this.#ownAmong([...gitlinks, ...unclean]);
  }

  /** Leaves out the linked work trees of the same clone, which have their own timelines. */
  #ownAmong(paths: readonly RawPath[]): RawPath[] {
    const { repo, settings } = this.#parent;
    const linked = linkedWorkTrees(repo).map(({ root }) => root);
    return [...new Set(settings.nested ? paths : [])]
      .filter((path) => isOwnRepository(repo.root, path) && !linked.includes(join(repo.root, toText(path))))
      .sort();
  }

  /** git calls a submodule clean even if its ignored files have changed, and ignored files may be private. */
  #mayHaveWork({ skips }: Snapshot, path: RawPath): boolean {
    if (
      skips.get(path)?.reason === 'nested-repository' ||
      settingsInside(this.#parent.settings, toText(path)).private?.length
    )
      return true;
    return hasPrivateFiles(join(this.#parent.repo.root, toText(path)));
  }
}

/** The chosen `paths` as seen from the repository at `folder`. Empty if all of it is chosen, undefined if none is. */
export function pathsInside(folder: RawPath, paths: readonly RawPath[]): RawPath[] | undefined {
  if (paths.length === 0 || paths.some((path) => isWithin(folder, path))) return [];
  const inside = paths.flatMap((path) => (isWithin(path, folder) ? path.slice(folder.length + 1) : []));
  return inside.length > 0 ? inside : undefined;
}

/** Whether the repository, or a submodule of it, has been given patterns for private files. It starts no process. */
function hasPrivateFiles(root: string): boolean {
  const gitFolder = gitFolderOf(root);
  if (gitFolder && vaultLinkAt(gitFolder)?.private?.length) return true;
  return declaredSubmodules({ root }).some(
    (path) => isOwnRepository(root, path) && hasPrivateFiles(join(root, toText(path))),
  );
}

function isOwnRepository(root: string, path: RawPath): boolean {
  const isReachedWithoutLinks = [...foldersAbove(path), path].every((folder) => isFolderOnDisk(root, folder));
  return !whyUnfitPath(toText(path)) && isReachedWithoutLinks && holdsRepository(root, path);
}

/** The linked work trees inside this one that a session is saving. */
function coveredWorkTrees(repo: Clone): RawPath[] {
  return otherWorkTrees(repo)
    .flatMap(({ root, running }) => (running && pathWithin(repo.root, root)) || [])
    .map(toRawPath);
}

function notCovered(error: unknown): Skip {
  const { message, hint = 'fix that, and the next checkpoint covers it' } = toFailure(error);
  return {
    reason: 'nested-repository',
    detail: `it is a repository of its own, and cannot be covered: ${message}`,
    hint,
  };
}
