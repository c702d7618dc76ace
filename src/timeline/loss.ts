// The only tests for whether a file was moved or lost. In doubt a file counts as lost, which only keeps more
// checkpoints.

import { LARGE_LOSS_FILES } from '../checkpoint/events/work.js';
import { findRenames, pairMoves, type TreeChange } from '../git/diff.js';
import { matcherOf, readPatterns } from '../git/ignore-rules.js';
import type { FileChange } from '../git/line-counts.js';
import { type Entry, SUBMODULE } from '../git/objects/entry.js';
import { isEmptyFile } from '../git/objects/objects.js';
import { Trees } from '../git/objects/tree.js';
import {
  foldersAbove,
  IGNORE_FILE,
  isWithin,
  onDisk,
  type RawPath,
  ruleFilesFor,
  toRawPath,
  toText,
} from '../git/paths.js';
import { isPresent } from '../platform/files.js';
import { sum } from '../support/units.js';
import { type Change, type Difference, only, pathsOf } from './change.js';
import type { Moment } from './timeline.js';

/**
 * What became of a file that a change has removed. A file that is `left out` is still on disk, but ignored, skipped, or
 * in a repository of its own.
 */
export type Fate = { is: 'moved'; to: RawPath; entry: Entry } | { is: 'gone' | 'left out' | 'empty' };

const LARGE_LOSS_LINES = 50;

/** Maps the old path of each moved file, edited or not, to its arrival. Both paths start at the project's root. */
export async function findMoves({ all }: Pick<Change, 'all'>): Promise<Map<RawPath, TreeChange>> {
  const everywhere = all.flatMap(({ prefix, whole }) =>
    whole.map((change) => ({ ...change, path: prefix + change.path })),
  );
  const byPath = new Map(everywhere.flatMap((change) => (change.to ? [[change.path, change]] : [])));
  const exact = [...pairMoves([...byPath.values(), ...everywhere.filter(({ to }) => !to)])];
  const moves = new Map(exact.map(([{ path }, arrival]) => [path, arrival]));
  // A file that has become private, or is no longer so, has only moved to another layer.
  for (const { path, to } of everywhere) if (!to && byPath.has(path)) moves.set(path, byPath.get(path) as TreeChange);
  for (const each of all) {
    const { prefix, whole, store } = each;
    if (!whole.some(({ from }) => !from) || whole.every(({ path, to }) => to || moves.has(prefix + path))) continue;
    const changed = new Set(whole.map(({ path }) => path));
    for (const [to, from] of await findRenames(store, each)) {
      const arrival = byPath.get(prefix + to);
      if (arrival && changed.has(from) && !moves.has(prefix + from)) moves.set(prefix + from, arrival);
    }
  }
  return moves;
}

/** The moves from `findMoves` that did not overwrite another file. */
export async function findRenamed(change: Pick<Change, 'all'>): Promise<Map<RawPath, RawPath>> {
  const moves = [...(await findMoves(change))];
  return new Map(moves.flatMap(([from, to]) => (from !== to.path && !to.from ? [[from, to.path]] : [])));
}

/** The fate of each file that `differences` remove, by its path from the project's root. */
export async function findFates(change: Change, differences: readonly Difference[]): Promise<Map<RawPath, Fate>> {
  const removals = only(differences, (_, { from, to }) => !to && from?.mode !== SUBMODULE);
  const moves = removals.length > 0 ? await findMoves(change) : new Map<RawPath, TreeChange>();
  const fates = new Map<RawPath, Fate>();
  for (const { prefix, changes, store, ends, kind } of removals) {
    const [before, after] = ends;
    // Only a file that is still on disk can be left out. If it has gone, the earlier moment holds the last copy.
    const staying = changes.flatMap(({ path }) =>
      !moves.has(prefix + path) && isPresent(onDisk(after.timeline.repo.root, path)) ? path : [],
    );
    const [wasLeftOut, isLeftOut] = [await leftOutBy(before, staying), await leftOutBy(after, staying)];
    for (const { path, from } of changes) {
      const arrival = moves.get(prefix + path);
      // A private file is usually ignored in both moments, so it counts as newly left out when it is skipped.
      const isNewlyLeftOut =
        isLeftOut(path) && (!wasLeftOut(path) || (kind === 'private' && after.leftOut.skipped.includes(path)));
      const isTakenOver =
        staying.includes(path) && after.nested?.some((state) => isWithin(path, toRawPath(state.path)));
      const is = isEmptyFile(store, from) ? 'empty' : isNewlyLeftOut || isTakenOver ? 'left out' : 'gone';
      fates.set(
        prefix + path,
        arrival?.to && is !== 'empty' ? { is: 'moved', to: arrival.path, entry: arrival.to } : { is },
      );
    }
  }
  return fates;
}

/** Tells which of these paths the moment had skipped, or had rules to ignore. */
export async function leftOutBy(moment: Moment, paths: readonly RawPath[]): Promise<(path: RawPath) => boolean> {
  if (paths.length === 0) return () => false;
  const [asked, skipped, isIgnored] = [new Set(paths), new Set(moment.leftOut.skipped), await ignoredBy(moment, paths)];
  return (path) =>
    asked.has(path) && ([path, ...foldersAbove(path)].some((each) => skipped.has(each)) || isIgnored(path));
}

export async function ignoredBy(
  { store, trees, leftOut }: Moment,
  paths: readonly RawPath[],
): Promise<(path: RawPath) => boolean> {
  const files = await new Trees(store).lookUp(trees.files, ruleFilesFor(paths, IGNORE_FILE));
  const rules = matcherOf([...leftOut.patterns, ...(await readPatterns(store, files))]);
  return (path) => rules.ignores(toText(path));
}

/**
 * `files` are the line counts of the change's edits. Lines that one file gained do not offset lines that another lost.
 */
export async function isLargeLoss(change: Change, files: readonly FileChange[]): Promise<boolean> {
  const removed = pathsOf(only(change.edits, (_, { to }) => !to));
  const isLargeWithout = (harmless: ReadonlySet<string>): boolean =>
    removed.length - harmless.size >= LARGE_LOSS_FILES ||
    sum(files.map((file) => (harmless.has(file.path) ? 0 : Math.max(0, file.removed - file.added)))) >=
      LARGE_LOSS_LINES;
  if (!isLargeWithout(new Set())) return false;
  const fates = [...(await findFates(change, change.edits))];
  return isLargeWithout(new Set(fates.flatMap(([path, { is }]) => (is === 'gone' ? [] : toText(path)))));
}
