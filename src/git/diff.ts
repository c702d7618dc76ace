import { printable } from '../support/text.js';
import { type Entry, entryOrNull } from './entry.js';
import type { ConfigOverrides } from './git.js';
import { oneALine } from './objects.js';
import { literalPathspecs, type RawPath, splitNul } from './paths.js';
import type { Repository } from './repository.js';

export interface TreeChange {
  path: RawPath;
  from: Entry | null;
  to: Entry | null;
}

/** A commit, to be compared with `before`, or with its only parent where that is not given. */
export interface CommitPair {
  commit: string;
  before?: string;
}

export const DIFF_TREE: string[] = ['diff-tree', '-r', '-z', '--no-renames', '--ignore-submodules=none'];
/** Comparing a text file of 250MB takes a minute and 9GB, so no listing compares files past this size. */
export const LARGEST_COMPARED: number = 2 * 1024 * 1024;

const RAW = ['--raw', '--no-abbrev'];

export async function diffTrees(
  repo: Repository,
  from: string,
  to: string,
  paths: readonly RawPath[] = [],
): Promise<TreeChange[]> {
  if (from === to) return [];
  const { stdout } = await repo.git.run([...DIFF_TREE, ...RAW, from, to, ...literalPathspecs(paths)]);
  return parseRaw([to, ...splitNul(stdout)])[0] ?? [];
}

/** One list for each pair, in order. `pathspecs` begins with `--`. */
export async function diffCommits(
  repo: Repository,
  pairs: readonly CommitPair[],
  pathspecs: readonly string[] = [],
): Promise<TreeChange[][]> {
  if (pairs.length === 0) return [];
  const args = [...DIFF_TREE, ...RAW, '--always', '--root', '--stdin', ...pathspecs];
  return parseRaw(splitNul((await repo.git.run(args, { stdin: pairLines(pairs) })).stdout));
}

export function pairLines(pairs: readonly CommitPair[]): Buffer {
  return oneALine(pairs.map(({ commit, before }) => (before ? `${commit} ${before}` : commit)));
}

// Each list starts with its commit's id. Each change is two records, of which the second is the path.
function parseRaw(records: readonly string[]): TreeChange[][] {
  const lists: TreeChange[][] = [];
  for (let index = 0; index < records.length; index++) {
    const record = records[index] ?? '';
    const [fromMode, toMode, fromOid, toOid] = record.slice(1).split(' ');
    const sides = { from: entryOrNull(fromMode, fromOid), to: entryOrNull(toMode, toOid) };
    if (record.startsWith(':')) lists.at(-1)?.push({ path: records[++index] ?? '', ...sides });
    else lists.push([]);
  }
  return lists;
}

/** Two trees. Their paths are shown with `prefix` before them. */
interface Sides {
  from: string;
  to: string;
  paths: readonly RawPath[];
  prefix: string;
}

export async function readPatch(repo: Repository, sides: Sides): Promise<string> {
  return (await repo.git.run(['diff-tree', '-r', '--patch', '--no-renames', ...argumentsFor(sides)])).stdout.toString();
}

/** Lets git show the difference itself, with the user's pager, colours and diff settings. */
export async function showDiff(
  repo: Repository,
  sides: Sides,
  { stat, colour }: { stat: boolean; colour: boolean },
): Promise<void> {
  const statFlags = ['--stat', ...(sides.prefix ? [`--line-prefix= ${printable(sides.prefix)}:`] : [])];
  const flags = [...(stat ? statFlags : []), ...(colour ? [] : ['--no-color'])];
  const config: ConfigOverrides = stat ? { 'core.bigFileThreshold': String(LARGEST_COMPARED) } : {};
  await repo.git.run(['diff', ...flags, ...argumentsFor(sides)], { config, asUser: true, style: 'terminal' });
}

function argumentsFor({ from, to, paths, prefix }: Sides): string[] {
  return [
    ...(prefix ? [`--src-prefix=a/${prefix}`, `--dst-prefix=b/${prefix}`] : []),
    from,
    to,
    ...literalPathspecs(paths),
  ];
}
