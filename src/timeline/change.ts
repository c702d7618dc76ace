// The only reader of differences between moments.

import { isDeepStrictEqual } from 'node:util';
import { commitId, isCommitId } from '../checkpoint/store/format.js';
import { readingAlso } from '../git/bare.js';
import { diffPairs, type PairChanges, readPatch, type TreeChange } from '../git/diff.js';
import { countLinesOfPairs, type FileChange } from '../git/line-counts.js';
import { FOLDER } from '../git/objects/entry.js';
import { Trees } from '../git/objects/tree.js';
import { isWithin, literalPathspecs, quotedPath, type RawPath, toRawPath, toText } from '../git/paths.js';
import type { Repository } from '../git/stores.js';
import { pathsInside } from '../project/nested.js';
import type { NestedState } from '../state/records.js';
import { type Failure, fromFailure, refusedError, toFailure } from '../support/errors.js';
import { pluck } from '../support/lists.js';
import { type Inside, type Layer, lacksState, type Moment, namedFromOutside, PRESENT } from './timeline.js';

/** What differs in one layer. Its paths start at that layer's repository, which lies at `prefix`. */
export interface Difference extends PairChanges {
  kind: Layer['kind'];
  prefix: RawPath;
  store: Repository;
  /** The two moments, in the repository at `prefix`. */
  ends: Ends;
  /** All that differs between the two trees, of which `changes` may be a part. */
  whole: readonly TreeChange[];
  /** In a repository inside: the commit that holds the earlier side, where no moment of the work tree around it does. */
  holder?: Moment;
}

export type Ends = readonly [before: Moment, after: Moment];

export interface Change {
  before: Moment;
  after: Moment;
  /** All that differs, in every layer. */
  all: Difference[];
  /**
   * The part of `all` that was edited, and did not come with a move of HEAD. A file that HEAD brought is compared with
   * HEAD's version.
   */
  edits: Difference[];
  /** The layers that git could not read, and the repositories inside that cannot give their part. */
  uncompared: { prefix: RawPath; failure: Failure }[];
}

const DAMAGED: Failure = { kind: 'git', message: 'git cannot read one of its trees', hint: 'run: gitbak check' };

/** One change for each pair of one work tree's moments, with one process for each repository. `paths` limit it. */
export async function compareAll(pairs: readonly Ends[], paths: readonly RawPath[] = []): Promise<Change[]> {
  const rows = pairs.map((ends) => {
    const [before, after] = ends;
    const { emptyTree: none, project } = after.timeline;
    const store = after.store.isScratch ? after.store : before.store;
    const pair = (kind: Layer['kind'], from: string, to: string): Difference => ({
      kind,
      prefix: project.prefix,
      store,
      ends,
      from,
      to,
      paths,
      changes: [],
      whole: [],
    });
    const uncommitted = ({ git, trees }: Moment): Difference => pair('files', git.tree ?? trees.files, trees.files);
    return {
      files: pair('files', before.trees.files, after.trees.files),
      secret: pair('private', before.trees.private ?? none, after.trees.private ?? none),
      work: hasHeadMoved(ends) ? [uncommitted(before), uncommitted(after)] : [],
    };
  });
  const unread = await fillIn(
    rows.flatMap(({ files, secret, work }) => [files, secret, ...work]),
    literalPathspecs(paths),
  );
  const changes = rows.map(({ files, secret, work: [earlier, later] }): Change => {
    const [before, after] = files.ends;
    const differing = new Set(pathsOf([files]));
    // Work that was uncommitted before a switch has been committed, stashed or carried along: none of that is an edit.
    const inProgress = new Set(earlier && before.git.branch === after.git.branch ? pathsOf([earlier]) : []);
    const edited = later
      ? [
          ...only([files], (path) => inProgress.has(path)),
          ...only([later], (path) => differing.has(path) && !inProgress.has(path)),
        ]
      : [files];
    const uncompared = [files, secret].flatMap((each) =>
      unread.has(each) ? { prefix: each.prefix, failure: DAMAGED } : [],
    );
    return { before, after, all: only([files, secret]), edits: only([...edited, secret]), uncompared };
  });
  await addInside(changes, paths);
  return changes;
}

export async function compare(before: Moment, after: Moment, paths?: readonly RawPath[]): Promise<Change> {
  return (await compareAll([[before, after]], paths))[0] as Change;
}

/** Warns of each repository inside that is not compared. Throws if the work tree's own trees are not. */
export function reportUncompared({ after, uncompared }: Change): void {
  const { project } = after.timeline;
  for (const { prefix, failure } of uncompared) {
    if (prefix === project.prefix)
      throw fromFailure({ ...failure, message: `the files cannot be compared: ${failure.message}` });
    project.warn({
      code: 'uncompared',
      message: `${quotedPath(prefix.slice(0, -1))} is not compared: ${failure.message}`,
      hint: failure.hint,
    });
  }
}

/** The latest moment in these changes that is not the present. */
export function lastSaved(changes: readonly Change[]): Moment | undefined {
  return changes.flatMap(({ before, after }) => [before, after]).findLast(({ when }) => when !== PRESENT);
}

export function hasHeadMoved([before, after]: Ends): boolean {
  return after.git.commit !== before.git.commit && after.git.commit !== before.checkpoint?.commit;
}

/** From the project's root. */
export function pathsOf(differences: readonly Difference[]): RawPath[] {
  return differences.flatMap(({ prefix, changes }) => changes.map(({ path }) => prefix + path));
}

/**
 * Limits each difference to the chosen paths, and drops the empty ones. `isChosen` gets paths from the project's root.
 */
export function only(
  differences: readonly Difference[],
  isChosen: (path: RawPath, change: TreeChange) => boolean = () => true,
): Difference[] {
  return differences.flatMap((each) => {
    const changes = each.changes.filter((change) => isChosen(each.prefix + change.path, change));
    if (changes.length === 0) return [];
    return changes.length === each.changes.length ? each : { ...each, changes, isPart: true };
  });
}

/** One list of files for each list of differences. */
export async function countFiles(lists: readonly (readonly Difference[])[]): Promise<FileChange[][]> {
  const counts = await askEachStore(lists.flat(), countLinesOfPairs);
  return lists.map((list) =>
    list.flatMap((each) => counts.get(each)?.map((file) => ({ ...file, path: toText(each.prefix) + file.path })) ?? []),
  );
}

/** A repository inside that cannot be compared stands for its files, with a slash at its end. */
export function uncounted({ uncompared }: Change): FileChange[] {
  return uncompared.flatMap(({ prefix }) => (prefix ? { path: toText(prefix), added: 0, removed: 0 } : []));
}

export async function patchOf(differences: readonly Difference[], how = { isWhole: false }): Promise<string> {
  let patch = '';
  for (const each of differences) patch += await readPatch(each.store, each, how);
  return patch;
}

/** Calls `ask` once for each store, with all the differences that lie in it. */
export async function askEachStore<Answer>(
  differences: readonly Difference[],
  ask: (store: Repository, some: Difference[]) => Promise<Answer[]>,
): Promise<Map<Difference, Answer | undefined>> {
  const answers = new Map<Difference, Answer | undefined>();
  for (const store of new Set(pluck(differences, 'store'))) {
    const some = differences.filter((each) => each.store === store);
    const found = await ask(store, some);
    for (const [index, each] of some.entries()) answers.set(each, found[index]);
  }
  return answers;
}

/** Fills in each difference's changes. Returns the differences that git cannot read. */
async function fillIn(differences: readonly Difference[], limits: readonly string[]): Promise<Set<Difference>> {
  const lists = await askEachStore(differences, (store, some) => diffPairs(store, some, limits));
  for (const [each, list] of lists) each.whole = each.changes = list ?? [];
  return new Set(differences.filter((each) => !lists.get(each)));
}

/**
 * Adds what differs in the repositories inside. A repository that only the later moment has adds none of its committed
 * files, since they were there before gitbak covered it.
 */
async function addInside(changes: readonly Change[], paths: readonly RawPath[]): Promise<void> {
  const byPath = new Map<string, { change: Change; states: [NestedState, NestedState] }[]>();
  const unseen = new Set<NestedState>();
  for (const change of changes) {
    const { timeline } = change.after;
    const later = await timeline.nestedAt(change.after);
    const earlier = await timeline.nestedAt(change.before);
    const parents: NestedState[] = [];
    for (const state of later.filter(({ path }) => !earlier.some((each) => each.path === path))) {
      if (!pathsInside(toRawPath(state.path), paths)) continue;
      const folder = await asRepository(change.before, toRawPath(state.formerPath ?? state.path));
      if (folder) await addFormerFolder(change, folder, state, paths);
      else parents.push(...(await parentOfUnseen(change, state)));
    }
    for (const state of parents) unseen.add(state);
    for (const from of [...earlier, ...parents]) {
      const to = later.find(({ path }) => path === from.path);
      if (!pathsInside(toRawPath(from.path), paths) || isDeepStrictEqual(from, to)) continue;
      if (to) byPath.set(from.path, [...(byPath.get(from.path) ?? []), { change, states: [from, to] }]);
      else if (!isCommitId(from.id) && change.after.nested)
        change.uncompared.push({
          prefix: `${timeline.project.prefix}${toRawPath(from.path)}/`,
          failure: {
            kind: 'repository',
            message: 'no repository is there afterwards',
            hint: 'if it was deleted, see: gitbak rescue',
          },
        });
    }
  }
  for (const [path, all] of byPath) {
    const { timeline } = (changes[0] as Change).after;
    const folder = timeline.project.prefix + toRawPath(path);
    const moments = await timeline
      .momentsInside(
        path,
        all.flatMap(({ states }) => states),
      )
      .catch(toFailure);
    const found = all.flatMap(({ change, states }, index) => {
      const [from, to] = Array.isArray(moments) ? moments.slice(2 * index, 2 * index + 2) : [];
      if (from && to) return { change, states, ends: [from, to] as const };
      const failure = Array.isArray(moments) ? toFailure(lacksState(states[from ? 1 : 0])) : moments;
      change.uncompared.push({ prefix: `${folder}/`, failure });
      return [];
    });
    const inner = await compareAll(pluck(found, 'ends'), pathsInside(toRawPath(path), paths));
    for (const [index, { change, states }] of found.entries()) {
      const { all: differences = [], uncompared = [] } = inner[index] ?? {};
      // A switch moves a submodule too.
      const isByGit = states.every(({ id }) => isCommitId(id)) && !pathsOf(change.edits).includes(folder);
      for (const each of unseen.has(states[0]) ? differences : []) each.holder ??= namedFromOutside(each.ends[0]);
      change.all.push(...differences);
      change.edits.push(...(isByGit ? [] : differences));
      change.uncompared.push(...uncompared);
    }
  }
}

/** The moment's folder at `path`, as if it had been a repository. Undefined if it has no such folder. */
async function asRepository(moment: Moment, path: RawPath): Promise<Moment | undefined> {
  const subtreeOf = async (tree: string | undefined): Promise<string | undefined> => {
    const entry = tree && (await new Trees(moment.store).lookUp(tree, [path]).catch(() => undefined))?.get(path);
    return entry && entry.mode === FOLDER ? entry.oid : undefined;
  };
  const [files, secret] = [await subtreeOf(moment.trees.files), await subtreeOf(moment.trees.private)];
  if (!files && !secret) return undefined;
  const { around = moment, folder = '' } = moment.plain ?? {};
  const trees = { files: files ?? moment.timeline.emptyTree, private: secret };
  return { ...moment, trees, nested: [], plain: { around, folder: `${folder}${path}/` } };
}

/**
 * When a plain folder becomes a repository, its files leave the tree around it, though they stay on disk. So they are
 * compared with the files of that repository.
 */
async function addFormerFolder(
  change: Change,
  folder: Moment,
  state: Inside,
  limits: readonly RawPath[],
): Promise<void> {
  const { before, after } = change;
  const { prefix } = after.timeline.project;
  const isOutside = (path: RawPath): boolean => !isWithin(path, prefix + toRawPath(state.formerPath ?? state.path));
  // A switch or a pull may put a submodule where a folder was.
  const isByGit =
    hasHeadMoved([before, after]) &&
    pathsOf(change.edits).every(isOutside) &&
    (before.git.branch !== after.git.branch || isCommitId(state.id));
  const outside = (differences: readonly Difference[]): Difference[] =>
    only(differences, isOutside).map((each) => ({
      ...each,
      whole: each.whole.filter(({ path }) => isOutside(each.prefix + path)),
    }));
  change.edits = outside(change.edits);
  try {
    const inner = await after.timeline.momentInside(state);
    if (inner.store.hash !== before.store.hash) throw refusedError('it has another kind of hash than its folder had');
    const store = readingAlso(inner.store, inner.store, inner.timeline.repo, before.timeline.repo);
    const paths = pathsInside(toRawPath(state.path), limits);
    const { all, uncompared } = await compare({ ...folder, git: inner.git, store }, { ...inner, store }, paths);
    change.all = [...outside(change.all), ...all];
    change.edits.push(...(isByGit ? [] : all));
    change.uncompared.push(...uncompared);
  } catch (error) {
    // `all` keeps the files as removed, since the earlier moment may hold their last copy.
    change.uncompared.push({ prefix: `${prefix}${toRawPath(state.path)}/`, failure: toFailure(error) });
  }
}

/** A first checkpoint is compared with the commit that it was taken on, and so is an inner checkpoint that it names. */
async function parentOfUnseen({ before, after }: Change, state: NestedState): Promise<NestedState[]> {
  if (before.checkpoint || !after.checkpoint || isCommitId(state.id)) return [];
  const moment = await after.timeline.momentInside(state).catch(() => undefined);
  return moment ? [{ path: state.path, id: commitId(moment.git.commit) }] : [];
}
