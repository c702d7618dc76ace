// Works out what going back to a checkpoint takes, and which of that must not be done.

import { existsSync } from 'node:fs';
import type { Skip } from '../checkpoint/scan/skipped.js';
import type { Snapshot } from '../checkpoint/scan/snapshot.js';
import { isFetchedSession } from '../checkpoint/store/format.js';
import { diffTrees } from '../git/diff.js';
import { type Entry, FOLDER, isSameEntry, SUBMODULE } from '../git/objects/entry.js';
import { Trees } from '../git/objects/tree.js';
import { foldersAbove, isWithin, onDisk, type RawPath } from '../git/paths.js';
import type { Clone } from '../git/stores.js';
import { statIfPresent } from '../platform/files.js';
import { forgottenPaths } from '../state/state.js';
import { ignoredBy } from '../timeline/loss.js';
import type { Moment } from '../timeline/timeline.js';
import { FORGOTTEN, kindOnDisk, NOT_CHECKED_OUT, type Step } from './steps.js';

export interface Wish {
  source: Moment;
  /** Empty for the whole work tree. */
  paths: readonly RawPath[];
  /**
   * The source's private files. A private file that the source lacks is never removed: it may have existed then, and
   * not been private yet.
   */
  privateFiles: ReadonlyMap<RawPath, Entry>;
}

// A file system's clock lags a little.
const CLOCK_MARGIN_MS = 20;
const JOURNAL_ENDINGS = ['-wal', '-shm', '-journal', '.wal'];
const JOURNAL = new RegExp(`(${JOURNAL_ENDINGS.join('|').replaceAll('.', '\\.')})$`);

export async function wantedSteps(snapshot: Snapshot, wish: Wish): Promise<Step[]> {
  const { paths } = wish;
  // A database's journal is part of the choice, and so is a file that stands where a chosen path's folder must go.
  const steps = (await differences(snapshot, wish)).filter(
    ({ path, to }) =>
      isChosen(path, paths) ||
      paths.includes(path.replace(JOURNAL, '')) ||
      (!to && paths.some((chosen) => isWithin(chosen, path))),
  );
  return withObjections(steps, wish);
}

/** The paths that `wantedSteps` may change when the user names `path`. */
export function pathsReachedBy(repo: Clone, path: RawPath): RawPath[] {
  const inTheWay = foldersAbove(path).filter((folder) => kindOnDisk(repo, folder) === 'file');
  return [path, ...JOURNAL_ENDINGS.map((ending) => path + ending), ...inTheWay];
}

/** Marks the steps that would change what the source knows nothing of, or an open database. */
export async function withObjections(
  steps: readonly Step[],
  { source, paths, privateFiles }: Omit<Wish, 'privateFiles'> & { privateFiles: Pick<Set<RawPath>, 'has'> },
): Promise<Step[]> {
  const { repo } = source.timeline;
  const { checkpoint, time, leftOut } = source;
  const trees = new Trees(repo);
  const removals = steps.flatMap(({ path, to }) => (to ? [] : path));
  const wasIgnored = await ignoredBy(source, removals);
  const skipped = new Set(leftOut.skipped);
  const forgotten = forgottenPaths(repo);
  // Ignore rules say nothing about a file that was tracked then, and had been deleted.
  const trackedThen = await trees.lookUp(source.git.tree ?? trees.empty, removals);
  const restored = new Set(steps.map(({ to }) => to?.oid));
  const isComparable =
    checkpoint?.workTree === repo.workTreeId && !isFetchedSession(checkpoint.session) && time <= Date.now();
  // A file that is older than the checkpoint, and not in it, was left out by a rule that may be unknown now, such as a
  // .gitignore that ignored itself. A file whose content is restored elsewhere does not count, since moving a folder
  // keeps its files' times.
  const wasThereThen = ({ path, from }: Step): boolean =>
    isComparable &&
    !restored.has(from?.oid) &&
    Number(statIfPresent(onDisk(repo.root, path))?.ctimeMs) < time - CLOCK_MARGIN_MS;

  const objectionTo = (step: Step): string | undefined => {
    const { path, from, to } = step;
    const wasSkipped = !privateFiles.has(path) && [path, ...foldersAbove(path)].some((each) => skipped.has(each));
    if (wasSkipped && from?.mode !== SUBMODULE) return 'it was skipped then';
    if (!to && forgotten.some((each) => isWithin(path, each))) return FORGOTTEN;
    if (!to && !trackedThen.has(path) && wasIgnored(path)) return 'it was ignored then';
    if (!to && !trackedThen.has(path) && wasThereThen(step))
      return 'it is older than the checkpoint, which left it out';
    const database = path.replace(JOURNAL, '');
    if (!isOpenDatabase(repo.root, database) || paths.includes(database)) return undefined;
    return 'it belongs to a database that may be open, with a journal beside it; close the database, or name it to restore it anyway';
  };
  return steps.map((step) => ({ ...step, objection: step.objection ?? objectionTo(step) }));
}

/** SQLite and DuckDB keep a journal beside an open database. An older file under that journal is corrupt. */
export function isOpenDatabase(root: string, path: RawPath): boolean {
  const isFile = (name: RawPath): boolean =>
    existsSync(onDisk(root, name)) && !!statIfPresent(onDisk(root, name))?.isFile();
  return ['-wal', '-journal', '.wal'].some((ending) => isFile(path + ending));
}

/** Whether the path is an open database, or the journal of one. */
export function isInOpenDatabase(root: string, path: RawPath): boolean {
  return isOpenDatabase(root, path.replace(JOURNAL, ''));
}

export function isChosen(path: RawPath, paths: readonly RawPath[]): boolean {
  return paths.length === 0 || paths.some((chosen) => isWithin(path, chosen));
}

/** The chosen paths that were skipped then, or are now, and why. */
export function findUncovered(
  then: readonly RawPath[],
  now: Iterable<[RawPath, Skip]>,
  paths: readonly RawPath[],
): Map<RawPath, string> {
  const details = [
    ...then.map((path) => [path, 'it was skipped then'] as const),
    ...[...now].map(([path, { detail }]) => [path, detail] as const),
  ];
  return new Map(details.filter(([path]) => isChosen(path, paths)));
}

/**
 * The steps from the snapshot to the source. The snapshot does not tell what is on disk at a skipped, overlooked or
 * private path, so each of those is handled apart from the diff.
 */
async function differences(snapshot: Snapshot, { source, paths, privateFiles }: Wish): Promise<Step[]> {
  const { store: repo, tree, skips, overlooked, config } = snapshot;
  const trees = new Trees(repo);
  const steps = new Map<RawPath, Step>(
    (await diffTrees(repo, tree.oid, source.trees.files)).map((change) => [change.path, change]),
  );
  const isAbsent = (path: RawPath): boolean => kindOnDisk(repo, path) === 'absent';
  const missing = [
    ...(config.isOn('core.sparsecheckout') ? [] : overlooked),
    ...paths.filter((path) => path !== '' && isAbsent(path)),
  ];
  const held = await trees.lookUp(source.trees.files, [...skips.keys(), ...missing, ...paths]);
  for (const path of skips.keys()) {
    const entry = held.get(path);
    if (entry && entry.mode !== FOLDER && !steps.has(path)) steps.set(path, { path, from: entry, to: entry });
  }
  for (const path of missing) {
    const to = held.get(path);
    const isComing = [...steps.keys()].some((other) => isWithin(other, path));
    if (to && !config.isOn('core.sparsecheckout') && overlooked.includes(path))
      steps.set(path, { path, from: null, to });
    else if (to && !isComing) steps.set(path, { path, from: null, to, objection: NOT_CHECKED_OUT });
  }
  for (const path of paths.filter((each) => held.get(each)?.mode === SUBMODULE)) {
    steps.set(path, { path, from: null, to: held.get(path) ?? null, objection: 'it is a submodule' });
  }
  const saved = await trees.lookUp(tree.oid, [...privateFiles.keys()]);
  for (const [path, to] of privateFiles) {
    const from = snapshot.private?.entries.get(path) ?? saved.get(path) ?? null;
    if (isSameEntry(from, to)) steps.delete(path);
    else steps.set(path, { path, from, to });
  }
  return [...steps.values()];
}
