import { MOST_ARGUMENTS } from '../platform/launch.js';
import { pluck } from '../support/lists.js';
import { sum } from '../support/units.js';
import {
  diffTreeOfPairs,
  diffTrees,
  LARGEST_COMPARED,
  type PairChanges,
  SMALL_FILES_ONLY,
  type TreeChange,
} from './diff.js';
import { EVERYDAY, type RunOptions } from './git.js';
import { SUBMODULE } from './objects/entry.js';
import { sizesOf } from './objects/objects.js';
import { literalPathspecs, type RawPath, toText } from './paths.js';
import type { ObjectStore } from './stores.js';

export interface FileChange {
  /** From the work tree's root. */
  path: string;
  /** Lines; both are 0 for a binary file, and for one of over 2MB. */
  added: number;
  removed: number;
}

// With this config git does not compare a file past LARGEST_COMPARED, unless an attribute says that the file is text.
// So such files are also left out by name, as far as a command line allows.
const OPTIONS: RunOptions = { purpose: 'read', config: SMALL_FILES_ONLY };

export async function countLines(repo: ObjectStore, from: string, to: string): Promise<FileChange[]> {
  return (await countLinesOfPairs(repo, [{ from, to, changes: await diffTrees(repo, from, to) }], EVERYDAY)).flat();
}

/** One list for each pair, in order. Where git cannot read the content, the counts are 0. */
export async function countLinesOfPairs(
  repo: ObjectStore,
  pairs: readonly PairChanges[],
  how: RunOptions = {},
): Promise<FileChange[][]> {
  const sizes = await sizesOf(repo, pluck(pairs, 'changes').flat().flatMap(blobsOf), { onlyToRead: true });
  // One process for all the pairs that leave out the same paths.
  const groups = new Map<string, PairChanges[]>();
  for (const pair of pairs.filter(({ changes }) => changes.length > 0)) {
    const paths =
      pair.isPart && pair.changes.length <= MOST_ARGUMENTS ? pluck(pair.changes, 'path') : (pair.paths ?? []);
    const key = comparable(pair.changes, sizes, paths).join('\0');
    groups.set(key, [...(groups.get(key) ?? []), pair]);
  }
  const counts = new Map<PairChanges, string[]>();
  for (const [key, group] of groups) {
    const lists = await diffTreeOfPairs(repo, group, ['--numstat', ...key.split('\0')], { ...OPTIONS, ...how });
    for (const [index, pair] of group.entries()) counts.set(pair, lists[index] ?? []);
  }
  return pairs.map((pair) => withCounts(pair.changes, counts.get(pair) ?? []));
}

export function totalLines(files: readonly FileChange[]): { added: number; removed: number } {
  return { added: sum(pluck(files, 'added')), removed: sum(pluck(files, 'removed')) };
}

export function blobsOf({ from, to }: TreeChange): string[] {
  return [from, to].flatMap((entry) => (entry && entry.mode !== SUBMODULE ? entry.oid : []));
}

/** Pathspecs for `paths`, less the files that are too large or whose content is missing. */
function comparable(
  changes: readonly TreeChange[],
  sizes: ReadonlyMap<string, number>,
  paths: readonly RawPath[],
): string[] {
  const isTooLarge = (oid: string): boolean => (sizes.get(oid) ?? Number.POSITIVE_INFINITY) > LARGEST_COMPARED;
  const large = changes.filter((change) => blobsOf(change).some(isTooLarge)).slice(0, MOST_ARGUMENTS);
  return [...literalPathspecs(paths), ...large.map(({ path }) => `:(top,literal,exclude)${toText(path)}`)];
}

function withCounts(changes: readonly TreeChange[], records: readonly string[]): FileChange[] {
  const counts = new Map(
    records.map((record) => {
      const [added, removed, ...path] = record.split('\t');
      return [path.join('\t'), { added: Number(added) || 0, removed: Number(removed) || 0 }];
    }),
  );
  return changes.map(({ path }) => ({ path: toText(path), added: 0, removed: 0, ...counts.get(path) }));
}
