// What has become of the uncommitted work that the last look saw.

import type { TreeChange } from '../../git/diff.js';
import { diffPairs, findRenames, pairMoves } from '../../git/diff.js';
import type { Entry } from '../../git/objects/entry.js';
import { FOLDER, isSameEntry, SUBMODULE } from '../../git/objects/entry.js';
import { describeObjects, isEmptyFile } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import type { RawPath } from '../../git/paths.js';
import { isFolderOnDisk, onDisk } from '../../git/paths.js';
import { isPresent } from '../../platform/files.js';
import type { Effects, Look, PathEffect } from '../../state/event-records.js';
import { collect, pluck } from '../../support/lists.js';
import type { Snapshot } from '../scan/snapshot.js';
import type { Move } from './moves.js';
import { findOverwritten } from './overwritten.js';

type Version = Entry | null;

/** One path's versions. */
interface Versions {
  committed: Version;
  staged: Version;
  file: Version;
}

/** What one event did to the files and the index, and which of those paths lost something by it. */
export interface Wipe extends Pick<Effects, 'files' | 'staged' | 'private'> {
  edits: RawPath[];
  untracked: RawPath[];
  /** Files that were as committed, and are gone. */
  deleted: RawPath[];
  stagedOnly: RawPath[];
}

const COMMITS_SEARCHED = 20;
export const LARGE_LOSS_FILES = 5;
export const NO_WIPE: Wipe = {
  files: [],
  staged: [],
  private: [],
  edits: [],
  untracked: [],
  deleted: [],
  stagedOnly: [],
};

/** Each path is given to the first commit, stash or event that explains what became of it. */
export class PendingWork {
  readonly #look: Look;
  readonly #snapshot: Snapshot;
  readonly #trees: Trees;
  readonly #paths = new Map<RawPath, Versions>();
  readonly #private = new Set<RawPath>();
  /** The files that commits have added since the look. */
  readonly #added: RawPath[] = [];

  static async since(look: Look, snapshot: Snapshot): Promise<PendingWork> {
    const work = new PendingWork(look, snapshot);
    await work.#read();
    return work;
  }

  private constructor(look: Look, snapshot: Snapshot) {
    this.#look = look;
    this.#snapshot = snapshot;
    this.#trees = new Trees(snapshot.store);
  }

  drop(paths: readonly RawPath[]): void {
    for (const path of paths) this.#paths.delete(path);
  }

  dropTracked(): void {
    this.drop([...this.#paths].flatMap(([path, { staged, committed }]) => ((staged ?? committed) ? path : [])));
  }

  /**
   * A committed path is no longer pending, unless the commit took the staged version and the file had further edits.
   */
  noteCommit(changes: readonly TreeChange[]): void {
    for (const { path, from, to } of changes) {
      if (!from) this.#added.push(path);
      const before = this.#paths.get(path);
      if (before && isSameEntry(before.staged, to) && !isSameEntry(before.file, to)) before.committed = to;
      else this.#paths.delete(path);
    }
  }

  /**
   * An amend changes no file, only staged versions. Before the amend, the index counts as holding what the look saw in
   * it.
   */
  takeAmended(changes: readonly TreeChange[]): Wipe {
    const staged = changes.flatMap(({ path, from: committed, to }) => {
      const { staged: from = committed } = this.#paths.get(path) ?? {};
      return isSameEntry(from, to) ? [] : { path, from, to, committed };
    });
    this.noteCommit(changes);
    return { ...NO_WIPE, staged };
  }

  /**
   * What a move of HEAD did to the files and the index. The reflog does not tell a hard reset from a soft one, so the
   * files decide.
   */
  async takeMoved({ kind, from: { commit: start }, commit }: Move, changes: readonly TreeChange[]): Promise<Wipe> {
    const paths = [...new Set([...pluck(changes, 'path'), ...this.#paths.keys()])].sort();
    const inCommit = async (oid: string | null): Promise<Map<RawPath, Entry>> =>
      this.#filesIn(await this.#trees.ofCommit(oid), paths);
    const [earlier, later, now] = [await inCommit(start), await inCommit(commit), await this.#present(paths)];
    const rows = paths.map((path) => {
      const [committed, to] = [earlier.get(path) ?? null, later.get(path) ?? null];
      const { file = committed, staged = committed } = this.#paths.get(path) ?? {};
      return { path, before: { committed, staged, file }, to, now: now(path) };
    });
    const changed = await this.#withoutHarmless(rows.filter(({ before, now }) => !isSameEntry(before.file, now.file)));
    const isTracked = ({ before, to }: Row): boolean => !!(before.committed ?? before.staged ?? to);
    const isAsMoved = ({ now, to }: Row): boolean => isSameEntry(now.file, to);
    const isHard = changed.some((row) => isTracked(row) && isAsMoved(row));
    // Only a reset overwrites uncommitted work; other moves carry it along. The file may have been edited again since.
    const isCarried = ({ before }: Row): boolean => kind !== 'reset' && !isSameEntry(before.file, before.committed);
    const doubtful = changed.filter((row) => isTracked(row) && !isAsMoved(row) && !isCarried(row));
    const overwritten = isHard || kind !== 'reset' ? doubtful : await this.#overwritten(doubtful);
    const files = [...changed.filter(isAsMoved), ...overwritten];
    const staged = rows.filter(
      ({ before, now, to }) => !isSameEntry(before.staged, to) && !isSameEntry(before.staged, now.staged),
    );
    const effect =
      (key: keyof Versions) =>
      ({ path, before, to }: Row): PathEffect => ({ path, from: before[key], to, committed: before.committed });
    return this.#toWipe(files, files.map(effect('file')), staged, staged.map(effect('staged')));
  }

  /**
   * What no move explains: files that were put back, emptied or deleted. `withCommitted` also takes deleted files that
   * had no edits. `commits` are the refs' tips.
   */
  async takeRest({ withCommitted, commits }: { withCommitted: boolean; commits: readonly string[] }): Promise<Wipe> {
    for (const { path, from, to } of withCommitted ? this.#snapshot.sinceHead : [])
      if (!to && !this.#paths.has(path)) this.#paths.set(path, { committed: from, staged: from, file: from });
    this.drop(this.#look.changing ?? []);
    const now = await this.#present([...this.#paths.keys()]);
    const rows = [...this.#paths].map(([path, before]): Row => {
      const { file, committed } = now(path);
      // After a pull, the edits that were thrown away belong on the older version.
      return { path, before, now: now(path), to: file && isSameEntry(file, committed) ? before.committed : file };
    });
    const isPutBack = ({ before, now: { file, committed } }: Row): boolean =>
      !isSameEntry(before.file, file) &&
      (!file ||
        isEmptyFile(this.#snapshot.store, file) ||
        [before.staged, committed].some((each) => isSameEntry(each, file)));
    const putBack = await this.#withoutHarmless(rows.filter(isPutBack));
    // An editor's own undo leads back to the committed version too, but git also writes the index.
    const isByGit = this.#look.indexStamp !== this.#snapshot.indexStamp;
    const isReplaced = ({ now }: Row): boolean => !!now.file && !isEmptyFile(this.#snapshot.store, now.file);
    const files = isByGit
      ? putBack
      : [...putBack.filter((row) => !isReplaced(row)), ...(await this.#overwritten(putBack.filter(isReplaced), false))];
    const edited = rows.filter(
      (row) => isByGit && row.before.staged && !isPutBack(row) && !isSameEntry(row.before.file, row.before.staged),
    );
    files.push(...(await this.#alsoCheckedOut(edited, putBack.some(isReplaced), commits)));
    const gone = new Set(files.flatMap(({ path, now, to }) => (isSameEntry(now.staged, to) ? path : [])));
    const isUnstaged = ({ before, now }: Row): boolean =>
      !isSameEntry(before.staged, before.committed) && isSameEntry(now.staged, now.committed);
    const staged = rows.filter(
      (row) => !isSameEntry(row.before.staged, row.now.staged) && (gone.has(row.path) || isUnstaged(row)),
    );
    return this.#toWipe(
      files,
      files.map(({ path, before, to }) => ({ path, from: before.file, to, committed: before.committed })),
      staged,
      staged.map(({ path, before, now }) => ({ path, from: before.staged, to: now.staged })),
    );
  }

  /**
   * Whether the files lack any of a stash entry's `changes`, which means that the entry was dropped and not applied.
   * Changes that were `stashed` again are not lacking.
   */
  async lacks(changes: readonly TreeChange[], stashed: readonly TreeChange[]): Promise<boolean> {
    const [present, elsewhere] = [
      await this.#present(pluck(changes, 'path')),
      new Map(stashed.map(({ path, to }) => [path, { file: to }])),
    ];
    const now = (path: RawPath): Versions => ({ ...present(path), ...elsewhere.get(path) });
    const rows = changes
      .map(
        ({ path, from, to }): Row => ({
          path,
          before: { committed: from, staged: from, file: to },
          now: now(path),
          to: from,
        }),
      )
      .filter(({ before, now }) => !isSameEntry(before.file, now.file));
    return (
      rows.some(({ now, to }) => !now.file || isSameEntry(now.file, to)) || (await this.#overwritten(rows)).length > 0
    );
  }

  /** Reads the work that the look saw. If `forget` or `git gc` has removed one of its trees, that tree adds no work. */
  async #read(): Promise<void> {
    const { headTree, tree, staged, privateTree, written = [], isInRebase } = this.#look;
    const { empty } = this.#trees;
    const pairs = [
      { from: headTree, to: tree },
      { from: headTree, to: staged?.tree ?? headTree },
      { from: empty, to: privateTree ?? empty },
    ];
    const [files = [], index = [], privateFiles = []] = await diffPairs(this.#snapshot.store, pairs, []);
    const set = (path: RawPath, committed: Version, versions: Partial<Versions>): void =>
      void this.#paths.set(path, {
        committed,
        staged: committed,
        file: committed,
        ...this.#paths.get(path),
        ...versions,
      });
    for (const { path, from, to } of [...files, ...privateFiles]) set(path, from, { file: to });
    for (const { path, from, to } of index) set(path, from, { staged: to });
    if (isInRebase) this.drop([...this.#paths].flatMap(([path, { staged }]) => (staged ? [] : path)));
    const inHead = await this.#filesIn(headTree, pluck(written, 0));
    for (const [path, file] of written) set(path, inHead.get(path) ?? null, { file });
    for (const path of [
      ...pluck(privateFiles, 'path'),
      ...written.flatMap(([path, , isPrivate]) => (isPrivate ? path : [])),
    ])
      this.#private.add(path);
  }

  async #present(paths: readonly RawPath[]): Promise<(path: RawPath) => Versions> {
    const { headTree, staged, unstaged, private: privateFiles } = this.#snapshot;
    const inHead = await this.#filesIn(headTree, paths);
    return (path) => {
      const committed = inHead.get(path) ?? null;
      const indexed = staged.has(path) ? (staged.get(path) ?? null) : committed;
      return {
        committed,
        staged: indexed,
        file: privateFiles?.entries.get(path) ?? (unstaged.has(path) ? (unstaged.get(path) ?? null) : indexed),
      };
    };
  }

  async #filesIn(tree: string, paths: readonly RawPath[]): Promise<Map<RawPath, Entry>> {
    return new Map([...(await this.#trees.lookUp(tree, paths))].filter(([, { mode }]) => mode !== FOLDER));
  }

  /** Leaves out submodules, files that were only moved, and files that are still on disk but skipped. */
  async #withoutHarmless(rows: readonly Row[]): Promise<Row[]> {
    const { store, skips, sinceHead, tree } = this.#snapshot;
    const isLeftOut = ({ path, now }: Row): boolean =>
      skips.has(path) || (!now.file && isPresent(onDisk(store.root, path)) && !isFolderOnDisk(store.root, path));
    const open = rows.filter(
      (row) => ![row.before.file, row.now.file, row.to].some((each) => each?.mode === SUBMODULE) && !isLeftOut(row),
    );
    const removals = open.flatMap(({ path, before, now }) => (now.file ? [] : { path, from: before.file, to: null }));
    // A file that came out of the index was not moved there, however like a removed one it is.
    const isNew = ({ path, from, to }: TreeChange): boolean =>
      !from && !this.#paths.get(path)?.file && !isSameEntry(this.#paths.get(path)?.staged, to);
    const arrivals = [
      ...sinceHead.filter(isNew),
      ...[...(this.#snapshot.private?.entries ?? [])].flatMap(([path, to]) =>
        this.#private.has(path) ? [] : { path, from: null, to },
      ),
    ];
    const moved = new Set(pluck([...pairMoves([...removals, ...arrivals]).keys()], 'path'));
    if (moved.size < removals.length && tree.oid !== this.#look.tree) {
      const arrived = new Set([...pluck(arrivals, 'path'), ...this.#added]);
      const renames = arrived.size > 0 ? await findRenames(store, { from: this.#look.tree, to: tree.oid }) : [];
      for (const [to, from] of renames) if (arrived.has(to)) moved.add(from);
    }
    return open.filter(({ path }) => !moved.has(path));
  }

  /**
   * The rows whose work a checkout overwrote, though the file is not the staged or committed version now. Either the
   * file was put back with others and edited since, or it was checked out from another commit.
   */
  async #alsoCheckedOut(rows: readonly Row[], areOthersPutBack: boolean, tips: readonly string[]): Promise<Row[]> {
    const { store, head } = this.#snapshot;
    const isStagedAnew = ({ before, now }: Row): boolean =>
      isSameEntry(now.file, now.staged) && !isSameEntry(before.staged, now.staged);
    const open = rows.filter(
      (row) =>
        !isSameEntry(row.before.file, row.now.file) &&
        !/[\r\n]/.test(row.path) &&
        (areOthersPutBack || isStagedAnew(row)),
    );
    const commits = [
      ...Array.from({ length: COMMITS_SEARCHED }, (_, back) => `${head.commit}~${back + 1}`),
      ...tips.slice(0, COMMITS_SEARCHED),
    ];
    const found: Row[] = [];
    for (const row of await this.#overwritten(open.map((each) => ({ ...each, to: each.before.staged })))) {
      const versions = isStagedAnew(row)
        ? await describeObjects(
            store,
            commits.map((commit) => `${commit}:${row.path}`),
          )
        : undefined;
      if (!versions) found.push(row);
      else if (versions.some((each) => each?.oid === row.now.file?.oid)) found.push({ ...row, to: row.now.file });
    }
    return found;
  }

  async #overwritten(rows: readonly Row[], mayBeWiped: boolean = true): Promise<Row[]> {
    const files = rows.flatMap((row) =>
      row.before.file && row.now.file
        ? { row, before: row.before.file, after: row.now.file, committed: row.to, mayBeWiped }
        : [],
    );
    return pluck(await collect(findOverwritten(this.#snapshot.store, files)), 'row');
  }

  #toWipe(fileRows: readonly Row[], files: PathEffect[], stagedRows: readonly Row[], staged: PathEffect[]): Wipe {
    const lost = fileRows.filter(({ before }) => before.file && !isEmptyFile(this.#snapshot.store, before.file));
    const isEdited = ({ before }: Row): boolean => !isSameEntry(before.file, before.committed);
    const isUntracked = ({ before }: Row): boolean => !before.staged;
    const isOnlyCopy = ({ before, now }: Row): boolean =>
      !!before.staged && [before.committed, before.file, now.file].every((other) => !isSameEntry(other, before.staged));
    const wipe = {
      files,
      staged,
      private: pluck(files, 'path').filter((path) => this.#private.has(path)),
      edits: pluck(
        lost.filter((row) => isEdited(row) && !isUntracked(row)),
        'path',
      ),
      untracked: pluck(lost.filter(isUntracked), 'path'),
      deleted: pluck(
        lost.filter((row) => !isEdited(row) && !isUntracked(row) && !row.now.file && row.now.committed),
        'path',
      ),
      stagedOnly: pluck(
        stagedRows.filter((row) => isOnlyCopy(row) && !lost.includes(row)),
        'path',
      ),
    };
    for (const { path } of stagedRows)
      Object.assign(this.#paths.get(path) ?? {}, { staged: this.#paths.get(path)?.committed });
    this.drop(pluck(files, 'path'));
    return wipe;
  }
}

/** `to` is the version that git put at the path. `now.file` differs if the file was edited since. */
interface Row {
  path: RawPath;
  before: Versions;
  to: Version;
  now: Versions;
}
