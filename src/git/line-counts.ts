import { toFailure } from '../support/errors.js';
import type { CommitPair, TreeChange } from './diff.js';
import { DIFF_TREE, diffCommits, diffTrees, LARGEST_COMPARED, pairLines } from './diff.js';
import { SUBMODULE } from './entry.js';
import { EVERYDAY_READ } from './git.js';
import { sizesOf } from './objects.js';
import type { RawPath } from './paths.js';
import { literalPathspecs, splitNul, toText } from './paths.js';
import type { Repository } from './repository.js';

export interface FileChange {
  /** From the work tree's root. */
  path: string;
  /** Lines; both are 0 for a binary file, and for one of over 2MB. */
  added: number;
  removed: number;
}

const NUMSTAT = [...DIFF_TREE, '--numstat'];
// git passes over a file past this size by itself, unless an attribute says that it is text. So such files are also
// left out by name, as far as a command line allows.
const OPTIONS = { ...EVERYDAY_READ, config: { 'core.bigFileThreshold': String(LARGEST_COMPARED) } };
const MOST_LEFT_OUT = 200;

export async function countLines(
  repo: Repository,
  from: string,
  to: string,
  paths: readonly RawPath[] = [],
): Promise<FileChange[]> {
  const changes = await diffTrees(repo, from, to, paths);
  if (changes.length === 0) return [];
  const pathspecs = comparable(changes, await sizesIn(repo, changes), paths);
  const { stdout } = await repo.git.run([...NUMSTAT, from, to, ...pathspecs], OPTIONS);
  return withCounts(changes, splitNul(stdout));
}

/** One list for each pair, in order. It is empty for a commit that git cannot read. */
export async function countLinesOfCommits(
  repo: Repository,
  pairs: readonly CommitPair[],
  paths: readonly RawPath[],
): Promise<FileChange[][]> {
  try {
    return await countAll(repo, pairs, paths);
  } catch (error) {
    if (toFailure(error).kind !== 'git') throw error;
    const [only, another] = pairs;
    // It may be the one before that is damaged.
    if (!another) return only?.before ? countLinesOfCommits(repo, [{ commit: only.commit }], paths) : [[]];
    const [first, second] = [pairs.slice(0, pairs.length >> 1), pairs.slice(pairs.length >> 1)];
    return [...(await countLinesOfCommits(repo, first, paths)), ...(await countLinesOfCommits(repo, second, paths))];
  }
}

export function totalLines(files: readonly FileChange[]): { added: number; removed: number } {
  const total = { added: 0, removed: 0 };
  for (const { added, removed } of files) {
    total.added += added;
    total.removed += removed;
  }
  return total;
}

async function countAll(
  repo: Repository,
  pairs: readonly CommitPair[],
  paths: readonly RawPath[],
): Promise<FileChange[][]> {
  const lists = await diffCommits(repo, pairs, literalPathspecs(paths));
  const sizes = await sizesIn(repo, lists.flat());
  const rows = pairs.map((pair, index) => ({ pair, changes: lists[index] ?? [], counts: [] as string[] }));
  // One process for all the commits that leave out the same paths.
  const groups = new Map<string, typeof rows>();
  for (const row of rows.filter(({ changes }) => changes.length > 0)) {
    const key = comparable(row.changes, sizes, paths).join('\0');
    groups.set(key, [...(groups.get(key) ?? []), row]);
  }
  for (const [key, group] of groups) {
    const args = [...NUMSTAT, '--always', '--root', '--stdin', ...key.split('\0')];
    const { stdout } = await repo.git.run(args, { ...OPTIONS, stdin: pairLines(group.map(({ pair }) => pair)) });
    let index = -1;
    for (const record of splitNul(stdout)) {
      if (record.includes('\t')) group[index]?.counts.push(record);
      else index++;
    }
  }
  return rows.map(({ changes, counts }) => withCounts(changes, counts));
}

function blobsOf({ from, to }: TreeChange): string[] {
  return [from, to].flatMap((entry) => (entry && entry.mode !== SUBMODULE ? entry.oid : []));
}

function sizesIn(repo: Repository, changes: readonly TreeChange[]): Promise<Map<string, number>> {
  return sizesOf(repo, changes.flatMap(blobsOf));
}

/** Pathspecs for `paths`, less the files that are too large or whose content is missing. */
function comparable(
  changes: readonly TreeChange[],
  sizes: ReadonlyMap<string, number>,
  paths: readonly RawPath[],
): string[] {
  const isTooLarge = (oid: string): boolean => (sizes.get(oid) ?? Number.POSITIVE_INFINITY) > LARGEST_COMPARED;
  const large = changes.filter((change) => blobsOf(change).some(isTooLarge)).slice(0, MOST_LEFT_OUT);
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
