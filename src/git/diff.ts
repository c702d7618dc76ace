import { type Entry, entryOrNull } from './entry.js';
import { EVERYDAY_READ } from './git.js';
import { oneALine } from './objects.js';
import { literalPathspecs, type RawPath, splitNul, toText } from './paths.js';
import type { Repository } from './repository.js';

export interface FileChange {
  /** From the work tree's root. */
  path: string;
  /** Lines; both are 0 for a binary file. */
  added: number;
  removed: number;
}

export interface TreeChange {
  path: RawPath;
  from: Entry | null;
  to: Entry | null;
}

const DIFF_TREE = ['diff-tree', '-r', '-z', '--no-renames', '--ignore-submodules=none'];

export async function diffTrees(repo: Repository, from: string, to: string): Promise<TreeChange[]> {
  if (from === to) return [];
  const records = splitNul((await repo.git.run([...DIFF_TREE, '--raw', '--no-abbrev', from, to])).stdout);
  const changes: TreeChange[] = [];
  for (let index = 0; index + 1 < records.length; index += 2) {
    const [fromMode, toMode, fromOid, toOid] = (records[index] ?? '').slice(1).split(' ');
    const path = records[index + 1] ?? '';
    changes.push({ path, from: entryOrNull(fromMode, fromOid), to: entryOrNull(toMode, toOid) });
  }
  return changes;
}

export async function countLines(
  repo: Repository,
  from: string,
  to: string,
  paths: readonly RawPath[] = [],
): Promise<FileChange[]> {
  if (from === to) return [];
  const args = [...DIFF_TREE, '--numstat', from, to, ...literalPathspecs(paths)];
  return splitNul((await repo.git.run(args, EVERYDAY_READ)).stdout).map(parseCounts);
}

/** For each commit in order, what changed since `before`, or since its parent where that is not given. */
export async function countLinesOfCommits(
  repo: Repository,
  pairs: readonly { commit: string; before?: string }[],
  paths: readonly RawPath[],
): Promise<FileChange[][]> {
  if (pairs.length === 0) return [];
  const args = [...DIFF_TREE, '--numstat', '--always', '--root', '--stdin', ...literalPathspecs(paths)];
  const stdin = oneALine(pairs.map(({ commit, before }) => (before ? `${commit} ${before}` : commit)));
  const changes: FileChange[][] = [];
  for (const record of splitNul((await repo.git.run(args, { stdin, ...EVERYDAY_READ })).stdout)) {
    if (record.includes('\t')) changes.at(-1)?.push(parseCounts(record));
    else changes.push([]);
  }
  return changes;
}

export async function readPatch(
  repo: Repository,
  from: string,
  to: string,
  paths: readonly RawPath[],
): Promise<string> {
  const args = ['diff-tree', '-r', '--patch', '--no-renames', from, to, ...literalPathspecs(paths)];
  return (await repo.git.run(args)).stdout.toString();
}

/** Lets git show the difference itself, with the user's pager, colours and diff settings. */
export async function showDiff(
  repo: Repository,
  from: string,
  to: string,
  { paths, stat, colour }: { paths: readonly RawPath[]; stat: boolean; colour: boolean },
): Promise<void> {
  const flags = [...(stat ? ['--stat'] : []), ...(colour ? [] : ['--no-color'])];
  await repo.git.run(['diff', ...flags, from, to, ...literalPathspecs(paths)], { asUser: true, style: 'terminal' });
}

export function totalLines(files: readonly FileChange[]): { added: number; removed: number } {
  const total = { added: 0, removed: 0 };
  for (const { added, removed } of files) {
    total.added += added;
    total.removed += removed;
  }
  return total;
}

function parseCounts(record: string): FileChange {
  const [added, removed, ...path] = record.split('\t');
  return { path: toText(path.join('\t')), added: Number(added) || 0, removed: Number(removed) || 0 };
}
