import type { Snapshot } from '../checkpoint/scan/snapshot.js';
import type { Catalog } from '../checkpoint/store/catalog.js';
import { type Checkpoint, commitId, isCommitId, parseCommitId } from '../checkpoint/store/format.js';
import { leftOutAt, leftOutAtCommit } from '../checkpoint/store/history.js';
import { diffTrees } from '../git/diff.js';
import { readCommit, readCommits } from '../git/history.js';
import { exactPattern, readOuterPatterns } from '../git/ignore-rules.js';
import type { Commit } from '../git/objects/commit.js';
import { type Entry, SUBMODULE } from '../git/objects/entry.js';
import { sizesOf } from '../git/objects/objects.js';
import { Trees } from '../git/objects/tree.js';
import { foldersAbove, holdsRepository, type RawPath, toRawPath, toText } from '../git/paths.js';
import { type Head, readHead } from '../git/refs/head.js';
import type { Clone } from '../git/stores.js';
import { pathsInside } from '../project/nested.js';
import type { Project } from '../project/project.js';
import type { LeftOut, NestedState } from '../state/records.js';
import { type Failure, type GitbakError, refusedError, toFailure } from '../support/errors.js';
import { pluck } from '../support/lists.js';
import { Focus } from './focus.js';

/** The whole project at one time. The present is a moment too. */
export interface Moment {
  timeline: Timeline;
  /** A WHEN that names this moment. Empty for the present. */
  when: string;
  time: number;
  /** Absent if the files were those of HEAD, and for the present. */
  checkpoint?: Checkpoint;
  /** HEAD then, and its tree, unless that commit is missing. */
  git: Head & { tree: string | undefined };
  /** Where git can read these trees. */
  store: Clone;
  trees: { files: string; private?: string };
  /** The repositories inside. Undefined where only the submodules' commits in the tree can tell. */
  nested: readonly NestedState[] | undefined;
  readonly leftOut: LeftOut;
  /** Present if the moment is a commit of the repository in this folder. It then says nothing of any other path. */
  inside?: RawPath;
  /**
   * Present if it stands for a repository that was then a plain folder of `around`. `folder` has a slash at its end.
   */
  plain?: { around: Moment; folder: RawPath };
}

export interface Present extends Moment {
  snapshot: Snapshot;
}

/** One tree of a moment: the files or the private files, of the work tree or of a repository inside. */
export interface Layer {
  kind: keyof Moment['trees'];
  moment: Moment;
  /** From the project's root, with a slash at its end. */
  prefix: RawPath;
  /** `prefix` as it was at that moment, before any folder was renamed. */
  formerPrefix: RawPath;
  tree: string;
}

/** A clean work tree, or a clean repository `inside`. */
export interface Clean extends Head {
  /** When it was seen clean, if that is known. */
  time?: number;
  /** The state came before this time, so it lacks the private files that later looks saw at the same commit. */
  until?: number;
  inside?: string;
}

export interface Inside extends NestedState {
  /** Where it lay at that moment, if its folder has been renamed since. */
  formerPath?: string;
}

export const PRESENT = '';

/** Gives the moments of one work tree. It reads the refs once. */
export class Timeline {
  readonly project: Project;
  readonly repo: Clone;
  readonly catalog: Catalog;
  readonly emptyTree: string;
  readonly focus: Focus;
  readonly #inner = new Map<string, Promise<Timeline>>();
  #folders: Promise<string[]> | undefined;
  readonly #presents = new Map<string, Promise<Present>>();

  static async read(project: Project): Promise<Timeline> {
    return new Timeline(project, await project.catalog());
  }

  private constructor(project: Project, catalog: Catalog) {
    this.project = project;
    this.repo = project.repo;
    this.catalog = catalog;
    this.emptyTree = new Trees(project.repo).empty;
    this.focus = new Focus(project);
  }

  /** A moment for each state, in order, with one process. Undefined for a clean work tree whose commit is missing. */
  async momentsOf(states: readonly (Checkpoint | Clean)[]): Promise<(Moment | undefined)[]> {
    const { privates } = this.catalog;
    const names = states.flatMap((state) => ('id' in state ? [state.parent, privates.get(state.id)] : [state.commit]));
    const unique = [...new Set(names.flatMap((name) => name ?? []))];
    const commits = new Map((await readCommits(this.repo, unique)).map((commit, index) => [unique[index], commit]));
    const treeOf = (commit: string | null): string | undefined => (commit ? commits.get(commit)?.tree : this.emptyTree);
    const { repo } = this;
    const moments = states.map((state): Moment | undefined => {
      if (!('id' in state)) return this.#clean(state, state.commit ? commits.get(state.commit) : null);
      return {
        timeline: this,
        when: state.id,
        time: Date.parse(state.time),
        checkpoint: state,
        git: { branch: state.branch ?? null, commit: state.parent, tree: treeOf(state.parent) },
        store: repo,
        trees: { files: state.tree, private: commits.get(privates.get(state.id))?.tree },
        nested: state.nested ?? [],
        get leftOut(): LeftOut {
          return leftOutAt(repo, state);
        },
      };
    });
    // A clean work tree borrows the private tree of the checkpoint before it, which pruning may have removed.
    const borrowers = moments.flatMap((moment) =>
      moment && !moment.checkpoint && moment.trees.private ? moment.trees : [],
    );
    const stored = await sizesOf(
      repo,
      borrowers.flatMap((trees) => trees.private ?? []),
    );
    for (const trees of borrowers) if (!stored.has(trees.private ?? '')) trees.private = undefined;
    for (const [index, state] of states.entries())
      if ('inside' in state && state.inside)
        moments[index] = await this.#commitInside(state.commit, toRawPath(state.inside));
    return moments;
  }

  async momentOf(state: Checkpoint | Clean): Promise<Moment> {
    const [moment] = await this.momentsOf([state]);
    if (moment) return moment;
    throw refusedError(
      `the files were then those of commit ${state.commit}, which is not in the repository`,
      'pick a checkpoint instead, from: gitbak log',
    );
  }

  /** The moments for ids that gitbak has recorded, each with its time. Undefined for a moment that is gone. */
  async withIds(notes: readonly { id: string; time?: number }[]): Promise<(Moment | undefined)[]> {
    const all = this.catalog.allRefs();
    const byId = new Map(all.map((ref) => [ref.id, ref]));
    const refs = notes.map(({ id }) => {
      const { commit, inside } = parseCommitId(id) ?? {};
      return commit && !inside ? all.find((ref) => ref.commit.startsWith(commit)) : byId.get(id);
    });
    const loaded = new Map((await this.catalog.load(refs.flatMap((ref) => ref ?? []))).map((each) => [each.id, each]));
    const states = notes.map(({ id, time }, index) => {
      const clean = parseCommitId(id);
      return loaded.get(refs[index]?.id ?? '') ?? (clean && { ...clean, branch: null, time });
    });
    const moments = await this.momentsOf(states.flatMap((state) => state ?? []));
    return states.map((state) => state && moments.shift());
  }

  /** The files as they are now. `alsoPrivate` are paths to take for private, whatever the settings say. */
  present(alsoPrivate: readonly RawPath[] = []): Promise<Present> {
    const key = alsoPrivate.join('\0');
    const present = this.#presents.get(key) ?? this.#look(alsoPrivate);
    this.#presents.set(key, present);
    return present;
  }

  /** The repositories inside at that moment, each under the name that its folder has now. */
  async nestedAt(moment: Moment): Promise<readonly Inside[]> {
    const { nested, store, trees, when } = moment;
    if (!this.project.settings.nested) return [];
    if (nested) return when === PRESENT || nested.length === 0 ? nested : this.#followRenames(moment, nested);
    const links = await new Trees(store).lookUp(trees.files, this.project.nested.submodules());
    return [...links].flatMap(([path, { mode, oid }]) =>
      mode === SUBMODULE ? { path: toText(path), id: commitId(oid) } : [],
    );
  }

  /** Where the repositories inside are now. */
  folders(): Promise<string[]> {
    this.#folders ??= this.#findFolders();
    return this.#folders;
  }

  /** The timeline of a repository inside. Throws if none is there. */
  inner(path: string): Promise<Timeline> {
    const timeline = this.#inner.get(path) ?? this.project.nested.open(toRawPath(path)).then(Timeline.read);
    this.#inner.set(path, timeline);
    return timeline;
  }

  /**
   * The moments for these states of one repository inside. Undefined if the repository now at `path` lacks the state.
   */
  async momentsInside(path: string, states: readonly NestedState[]): Promise<(Moment | undefined)[]> {
    const inner = await this.inner(path);
    const moments = await inner.withIds(states.map(({ id }) => ({ id })));
    const present = states.some(({ id }) => id === PRESENT) ? await inner.present() : undefined;
    return states.map(({ id, time }, index) => {
      const moment = id === PRESENT ? present : moments[index];
      // A repository with private files is always named by a checkpoint. So if a commit names it, it had none.
      if (moment && isCommitId(id)) return { ...moment, trees: { files: moment.trees.files } };
      return !time || time === moment?.checkpoint?.time ? moment : undefined;
    });
  }

  async momentInside(state: NestedState): Promise<Moment> {
    const [moment] = await this.momentsInside(state.path, [state]);
    if (moment) return moment;
    throw lacksState(state);
  }

  /** A repository counts as renamed if its old folder lacks its state, and exactly one newer folder has that state. */
  async #followRenames({ store, trees }: Moment, states: readonly NestedState[]): Promise<Inside[]> {
    const free = new Set((await this.folders()).filter((path) => !states.some((state) => state.path === path)));
    const found: Inside[] = [];
    for (const state of states) {
      const holders: string[] = [];
      if (free.size > 0 && !(await this.#holds(state.path, state)))
        for (const path of free) if (await this.#holds(path, state)) holders.push(path);
      const [path] = holders.length === 1 ? holders : [];
      const isRenamed = path && (await new Trees(store).lookUp(trees.files, [toRawPath(path)])).size === 0;
      if (isRenamed) free.delete(path);
      found.push(isRenamed ? { ...state, path, formerPath: state.path } : state);
    }
    return found;
  }

  /** Whether the repository at `path` has this state. A walk asks for each of its moments, so this reads little. */
  async #holds(path: string, { id, time }: NestedState): Promise<boolean> {
    const inner = await this.inner(path).catch(() => undefined);
    if (!inner) return false;
    if (isCommitId(id)) return !!(await readCommit(inner.repo, parseCommitId(id)?.commit ?? null));
    const ref = inner.catalog.refWithId(id);
    return !!ref && (await inner.catalog.load([ref]))[0]?.time === time;
  }

  /** The work tree is searched only if a repository has left its folder since the newest checkpoint. */
  async #findFolders(): Promise<string[]> {
    const named = pluck((await this.catalog.newestWithRef())?.nested ?? [], 'path');
    if (named.every((path) => holdsRepository(this.repo.root, toRawPath(path)))) return named;
    return (await this.project.nested.search()).map(toText);
  }

  #clean({ branch, time, until }: Clean, commit: Commit | null | undefined): Moment | undefined {
    if (commit === undefined) return undefined;
    const [oid, tree] = [commit?.oid ?? null, commit?.tree ?? this.emptyTree];
    const leftOut = leftOutAtCommit(this.repo, oid, { time, until });
    return {
      timeline: this,
      when: commitId(oid),
      time: time ?? commit?.time ?? 0,
      git: { branch, commit: oid, tree },
      store: this.repo,
      trees: { files: tree, private: leftOut.privateTree },
      nested: leftOut.nested,
      leftOut,
    };
  }

  async #commitInside(commit: string | null, inside: RawPath): Promise<Moment | undefined> {
    const folder = [...foldersAbove(inside), inside].find((each) => holdsRepository(this.repo.root, each)) ?? inside;
    const state = { path: toText(folder), id: commitId(commit, toText(inside.slice(folder.length + 1))) };
    const [moment] = await this.momentsInside(state.path, [state]);
    const around = moment && (await this.momentOf({ ...(await readHead(this.repo)), branch: null }));
    return (
      around && {
        ...around,
        when: commitId(commit, toText(inside)),
        time: moment.time,
        trees: { files: around.trees.files },
        nested: [state],
        inside,
      }
    );
  }

  async #look(alsoPrivate: readonly RawPath[]): Promise<Present> {
    const { project, repo } = this;
    const given = { private: alsoPrivate.map((path) => exactPattern(toText(path))) };
    const snapshot = await this.focus.scan((suspects) => project.snapshot(given, suspects));
    const { nested, skips } = await project.nested.visit(snapshot, async () => ({ id: PRESENT, skipped: [] }));
    const { head, headTree, store, tree, config } = snapshot;
    return {
      timeline: this,
      when: PRESENT,
      time: project.clock.now(),
      git: { ...head, tree: headTree },
      store,
      trees: { files: tree.oid, private: snapshot.private?.tree.oid },
      nested,
      leftOut: { skipped: [...skips.keys()], patterns: readOuterPatterns(repo, config) },
      snapshot,
    };
  }
}

/** The moment's layers that may hold anything at these paths. `onMissing` hears of an unreadable repository inside. */
export async function layersOf(
  moment: Moment,
  paths: readonly RawPath[] = [],
  onMissing: (path: RawPath, failure: Failure) => void = () => {},
  formerPrefix: RawPath = moment.timeline.project.prefix,
): Promise<Layer[]> {
  const { timeline, trees } = moment;
  const { prefix } = timeline.project;
  const layers: Layer[] = [{ kind: 'files', moment, prefix, formerPrefix, tree: trees.files }];
  if (trees.private) layers.push({ kind: 'private', moment, prefix, formerPrefix, tree: trees.private });
  for (const state of await timeline.nestedAt(moment)) {
    const folder = prefix + toRawPath(state.path);
    const former = `${formerPrefix}${toRawPath(state.formerPath ?? state.path)}/`;
    try {
      if (pathsInside(folder, paths))
        layers.push(...(await layersOf(await timeline.momentInside(state), paths, onMissing, former)));
    } catch (error) {
      onMissing(folder, toFailure(error));
    }
  }
  return layers;
}

/** The files of one tree, or those at these paths in it. */
export async function filesIn(
  { store, timeline }: Moment,
  tree: string | undefined,
  paths: readonly RawPath[] = [],
): Promise<Map<RawPath, Entry>> {
  const files = tree ? await diffTrees(store, timeline.emptyTree, tree, paths) : [];
  return new Map(files.flatMap(({ path, to }) => (to ? [[path, to]] : [])));
}

export function lacksState({ id }: NestedState): GitbakError {
  return refusedError(`it lacks ${id}, which the checkpoint names; if it was replaced, see gitbak rescue`);
}

/** The moment as a `Checkpoint`, for a result. A clean work tree's commit stands in, with no session and number 0. */
export function asCheckpoint({ checkpoint, when, time, git, trees, timeline }: Moment): Checkpoint {
  const unnamed = { session: '', number: 0, label: null, reason: null, startedFrom: null };
  const place = { parent: git.commit, branch: git.branch, workTree: timeline.repo.workTreeId };
  return (
    checkpoint ?? {
      id: when,
      commit: git.commit ?? '',
      tree: trees.files,
      time: new Date(time).toISOString(),
      ...unnamed,
      ...place,
    }
  );
}

/** The moment without its private files and its repositories inside. */
export function withFilesOnly(moment: Moment): Moment {
  return { ...moment, trees: { files: moment.trees.files }, nested: [] };
}

/** A commit of a repository inside, under the WHEN that means it in the whole project. */
export function namedFromOutside(moment: Moment): Moment {
  return { ...moment, when: commitId(moment.git.commit, toText(moment.timeline.project.prefix.slice(0, -1))) };
}
