// Submodules and other repositories inside the work tree. Each is saved in its own repository; a checkpoint names theirs.

import { dirname, join } from 'node:path';
import type { Skip, Skipped } from '../checkpoint/scan/skipped.js';
import type { ScanOptions, Snapshot } from '../checkpoint/scan/snapshotter.js';
import { Catalog } from '../checkpoint/store/catalog.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { commitId } from '../checkpoint/store/format.js';
import { leftOutAt, presentState } from '../checkpoint/store/seen.js';
import { findVault } from '../copies/vault/attach.js';
import { isWhole, linkedWorkTrees } from '../git/git-dir.js';
import { declaredSubmodules } from '../git/index/status.js';
import { SUBMODULE } from '../git/objects/entry.js';
import { Trees } from '../git/objects/tree.js';
import type { RawPath } from '../git/paths.js';
import {
  childOf,
  foldersAbove,
  holdsRepository,
  isFolderOnDisk,
  isUnsafePath,
  isWithin,
  toRawPath,
  toText,
} from '../git/paths.js';
import { readHead } from '../git/refs/head.js';
import type { Repository } from '../git/repository.js';
import { openRepository } from '../git/repository.js';
import { pathWithin, whyUnfitPath } from '../platform/paths.js';
import { shellWord } from '../platform/shell.js';
import type { NestedState } from '../state/records.js';
import { GitbakError, toFailure } from '../support/errors.js';
import { quoted } from '../support/text.js';
import type { SaveManner } from './live-session.js';
import type { Project } from './project.js';
import { otherWorkTrees } from './siblings.js';
import { unsavedPaths } from './status.js';

/** A repository inside, as a scan found it. */
export interface Inside {
  path: RawPath;
  /** It may hold uncommitted work. If not, it is a submodule, and the snapshot has its commit. */
  mayHaveWork: boolean;
}

/** The one place that decides which there are. A linked work tree of the same clone is none: it has its own timeline. */
export function findNested(repo: Repository, { skips, gitlinks }: Snapshot): Inside[] {
  const linked = linkedWorkTrees(repo).map(({ root }) => root);
  const unclean = [...skips].flatMap(([path, { reason }]) => (reason === 'nested-repository' ? path : []));
  return [...new Set([...gitlinks, ...unclean])]
    .filter((path) => isOwnRepository(repo.root, path) && !linked.includes(join(repo.root, toText(path))))
    .sort()
    .map((path) => ({ path, mayHaveWork: unclean.includes(path) }));
}

/** The work trees of the repositories inside one work tree. */
export class NestedRepositories {
  readonly #parent: Project;
  readonly #open: (root: string) => Promise<Project>;
  readonly #opened = new Map<string, Promise<Project>>();
  #last: { states: NestedState[]; skips: Map<RawPath, Skip>; covered: RawPath[] } | undefined;

  constructor(parent: Project, open: (root: string) => Promise<Project>) {
    this.#parent = parent;
    this.#open = open;
  }

  /** The roots of those that the last full scan found. */
  roots: string[] = [];

  /** Those that have been opened. */
  async all(): Promise<Project[]> {
    return (await Promise.allSettled(this.#opened.values())).flatMap((each) =>
      each.status === 'fulfilled' ? each.value : [],
    );
  }

  /** Throws if no repository of its own is there. */
  async open(path: RawPath): Promise<Project> {
    const root = join(this.#parent.repo.root, toText(path));
    // A fetched checkpoint may name any path.
    if (isUnsafePath(path) || !isOwnRepository(this.#parent.repo.root, path)) {
      const hint = `git submodule update --init --recursive brings a submodule back, and gitbak rescue one that had a vault`;
      throw new GitbakError('repository', `no repository is there; ${hint}`);
    }
    const opening = this.#opened.get(root) ?? this.#open(root);
    this.#opened.set(root, opening);
    const project = await opening.catch((error: unknown) => {
      this.#opened.delete(root);
      throw error;
    });
    if (project.repo.root === root && isWhole(project.repo)) return project;
    this.#opened.delete(root);
    throw new GitbakError('repository', 'git does not take it for a repository');
  }

  /** Takes a checkpoint in each that may need one, and gives the snapshot with their states, and with what they skip. */
  async save(snapshot: Snapshot, { isLast, routineAt }: ScanOptions): Promise<Snapshot> {
    const { repo } = this.#parent;
    // The watcher does not look inside them. When one of them saves, a full scan follows.
    if (snapshot.isFull || !this.#last) {
      const found = this.#parent.settings().nested ? findNested(repo, snapshot) : [];
      this.roots = found.map(({ path }) => join(repo.root, toText(path)));
      const links = await new Trees(repo).lookUp(
        snapshot.headTree,
        found.map(({ path }) => path),
      );
      const [states, skips] = [[] as NestedState[], new Map<RawPath, Skip>()];
      for (const { path, mayHaveWork } of found) {
        const commit = mayHaveWork
          ? undefined
          : (snapshot.sinceHead.find((change) => change.path === path)?.to ?? links.get(path))?.oid;
        const state = mayHaveWork
          ? await this.#saveOne(path, { isLast, isRoutine: routineAt !== undefined }, skips)
          : commit && { id: commitId(commit) };
        if (state) states.push({ path: toText(path), ...state });
      }
      this.#last = { states, skips, covered: [...found.map(({ path }) => path), ...coveredWorkTrees(repo)] };
    }
    const { states, skips, covered } = this.#last;
    return { ...snapshot, nested: states, skips: new Map([...withoutCovered(snapshot.skips, covered), ...skips]) };
  }

  /** What each of them sees, with paths from this work tree's root. */
  async look(snapshot: Snapshot): Promise<{ skips: Map<RawPath, Skip>; unsaved: string[] }> {
    const { repo } = this.#parent;
    const found = this.#parent.settings().nested ? findNested(repo, snapshot) : [];
    const skips = new Map(
      withoutCovered(snapshot.skips, [...found.map(({ path }) => path), ...coveredWorkTrees(repo)]),
    );
    const unsaved: string[] = [];
    for (const { path } of found.filter(({ mayHaveWork }) => mayHaveWork)) {
      try {
        const inner = await this.open(path);
        const look = await inner.look();
        unsaved.push(
          ...(await unsavedPaths(inner.repo, look, await (await inner.timeline()).newest())).map(
            (each) => `${toText(path)}/${each}`,
          ),
        );
        addSkips(skips, path, look.skipped, inner);
      } catch (error) {
        skips.set(path, notCovered(error));
      }
    }
    return { skips, unsaved };
  }

  async #saveOne(
    path: RawPath,
    how: SaveManner,
    skips: Map<RawPath, Skip>,
  ): Promise<Omit<NestedState, 'path'> | undefined> {
    try {
      const inner = await this.open(path);
      const { checkpoint, skipped } = await inner.save({}, how);
      addSkips(skips, path, skipped, inner);
      const held = checkpoint ?? (await presentCheckpoint(inner));
      return held ? { id: held.id, time: held.time } : { id: commitId((await readHead(inner.repo)).commit) };
    } catch (error) {
      skips.set(path, notCovered(error));
      return undefined;
    }
  }
}

/** The repositories inside as they were at a checkpoint, or at a commit that stands in for one. */
export async function nestedStatesOf(project: Project, checkpoint: Checkpoint): Promise<NestedState[]> {
  const { repo } = project;
  if (!project.settings().nested) return [];
  const seen = checkpoint.session ? (checkpoint.nested ?? []) : leftOutAt(repo, checkpoint).nested;
  if (seen) return seen;
  const links = await new Trees(repo).lookUp(
    checkpoint.tree,
    declaredSubmodules(repo).filter((path) => isOwnRepository(repo.root, path)),
  );
  return [...links].flatMap(([path, { mode, oid }]) =>
    mode === SUBMODULE ? { path: toText(path), id: commitId(oid) } : [],
  );
}

/** For a command that does not reach into them: what to tell, if one of the paths lies in a repository inside. */
export function hintIfInside({ root }: Repository, paths: readonly RawPath[], command: string): string | undefined {
  const folder = paths.flatMap(foldersAbove).findLast((each) => holdsRepository(root, each));
  return (
    folder &&
    `${quoted(toText(folder))} is a repository of its own, with its own checkpoints; run gitbak ${command} in that folder`
  );
}

/** The paths to ask of the repository at `folder`: none for all of it, and undefined if it is not chosen. */
export function pathsInside(folder: RawPath, paths: readonly RawPath[]): RawPath[] | undefined {
  if (paths.length === 0 || paths.some((path) => isWithin(folder, path))) return [];
  const inside = paths.flatMap((path) => (isWithin(path, folder) ? path.slice(folder.length + 1) : []));
  return inside.length > 0 ? inside : undefined;
}

/** The checkpoints that those of the repository around this one name, each as its id and time. */
export async function referredToFromOutside({ repo }: Project): Promise<Set<string>> {
  let around = dirname(repo.root);
  while (!holdsRepository(around, '') && around !== dirname(around)) around = dirname(around);
  if (around === repo.root || !holdsRepository(around, '')) return new Set();
  // One that git refuses, such as another user's, has no checkpoints of these files.
  const outer = await openRepository(around, repo.git.access).catch(() => undefined);
  const catalog = outer && (await Catalog.read(outer));
  const checkpoints = (await catalog?.load(catalog.ownRefs())) ?? [];
  // By time and not by path, since it may have been moved.
  return new Set(checkpoints.flatMap(({ nested = [] }) => nested.map(({ id, time }) => `${id} ${time}`)));
}

/** A WHEN for the files, right after a save. */
export async function presentWhen(project: Project): Promise<string> {
  // Whoever saved may have made the vault just now, and put the checkpoint there.
  await findVault(project.repo);
  return (await presentCheckpoint(project))?.id ?? commitId((await readHead(project.repo)).commit);
}

/** The one that holds the files, right after a save that needed no new one. Undefined if the work tree is clean. */
async function presentCheckpoint(project: Project): Promise<Checkpoint | undefined> {
  const state = presentState(project.repo);
  if (state && !state.checkpoint) return undefined;
  const catalog = await project.timeline();
  return state?.checkpoint ? project.find(catalog, state.checkpoint) : catalog.newest();
}

/** The WHEN for that state in this repository. Throws if it is not the repository that was saved. */
export async function whenOf(inner: Project, { id, time }: NestedState): Promise<string> {
  const found = await inner.find(await inner.timeline(), id).catch(() => undefined);
  if (found && (time ?? found.time) === found.time) return id;
  throw new GitbakError('refused', `it lacks ${id}, which the checkpoint names; if it was replaced, see gitbak rescue`);
}

function isOwnRepository(root: string, path: RawPath): boolean {
  const isReachedWithoutLinks = [...foldersAbove(path), path].every((folder) => isFolderOnDisk(root, folder));
  return !whyUnfitPath(toText(path)) && isReachedWithoutLinks && holdsRepository(root, path);
}

/** The linked work trees inside this one that a session is saving. */
function coveredWorkTrees(repo: Repository): RawPath[] {
  return otherWorkTrees(repo)
    .flatMap(({ root, running }) => (running && pathWithin(repo.root, root)) || [])
    .map(toRawPath);
}

function withoutCovered(skips: ReadonlyMap<RawPath, Skip>, covered: readonly RawPath[]): [RawPath, Skip][] {
  return [...skips].filter(([path, { reason }]) => reason !== 'nested-repository' || !covered.includes(path));
}

function addSkips(skips: Map<RawPath, Skip>, folder: RawPath, skipped: readonly Skipped[], { repo }: Project): void {
  for (const { path, reason, detail, hint } of skipped) {
    skips.set(childOf(folder, toRawPath(path)), {
      reason,
      detail,
      hint: hint.replace(/run: gitbak now /, () => `run: gitbak --repo ${shellWord(repo.root)} now `),
    });
  }
}

function notCovered(error: unknown): Skip {
  const { message, hint = 'fix that, and the next checkpoint covers it' } = toFailure(error);
  return {
    reason: 'nested-repository',
    detail: `it is a repository of its own, and cannot be covered: ${message}`,
    hint,
  };
}
