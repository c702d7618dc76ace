import { MOST_ARGUMENTS } from '../platform/launch.js';
import { inBatches } from '../support/async.js';
import { toFailure } from '../support/errors.js';
import { printable } from '../support/text.js';
import type { ConfigOverrides } from './git.js';
import { type Entry, entryOrNull } from './objects/entry.js';
import { oneALine } from './objects/objects.js';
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

/** What differs in a pair, or a part of that. */
export interface PairChanges extends CommitPair {
  changes: TreeChange[];
  isPart?: boolean;
}

export const DIFF_TREE: string[] = ['diff-tree', '-r', '-z', '--no-renames', '--ignore-submodules=none'];
/** Comparing a text file of 250MB takes a minute and 9GB, so no listing compares files past this size. */
export const LARGEST_COMPARED: number = 2 * 1024 * 1024;

export const SMALL_FILES_ONLY: ConfigOverrides = { 'core.bigFileThreshold': String(LARGEST_COMPARED) };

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

/** One list for each pair, in order. `limits` are git's flags and pathspecs. */
export async function diffCommits(
  repo: Repository,
  pairs: readonly CommitPair[],
  limits: readonly string[] = [],
): Promise<TreeChange[][]> {
  if (pairs.length === 0) return [];
  const args = [...DIFF_TREE, ...RAW, '--always', '--root', '--stdin', ...limits];
  return parseRaw(splitNul((await repo.git.run(args, { stdin: pairLines(pairs) })).stdout));
}

/** The same, with only the files in which the text occurs more or less often than before. */
export function diffCommitsByText(
  repo: Repository,
  pairs: readonly CommitPair[],
  text: string,
): Promise<TreeChange[][]> {
  return diffCommits(repo, pairs, [`-S${text}`, '--']);
}

/** Asks of all pairs at once. The answer is empty for one that git cannot read, and the others still get theirs. */
export async function despiteDamage<Pair, Item>(
  pairs: readonly Pair[],
  ask: (some: readonly Pair[]) => Promise<Item[][]>,
): Promise<Item[][]> {
  try {
    return await ask(pairs);
  } catch (error) {
    if (toFailure(error).kind !== 'git') throw error;
    if (pairs.length <= 1) return [[]];
    const half = pairs.length >> 1;
    return [...(await despiteDamage(pairs.slice(0, half), ask)), ...(await despiteDamage(pairs.slice(half), ask))];
  }
}

/** The old path of each file that was moved, by its new one. Two trees will do for the pair. */
export async function findRenames(repo: Repository, { commit, before }: CommitPair): Promise<Map<RawPath, RawPath>> {
  const args = ['diff-tree', '-r', '-z', '-M', '--diff-filter=R', '--name-status', '--no-commit-id'];
  const { stdout } = await repo.git.run([...args, ...(before ? [before] : []), commit, '--'], { allow: 'any' });
  return new Map([...inBatches(splitNul(stdout), 3)].map(([, from = '', to = '']) => [to, from]));
}

/** The patch of just these changes. A file of over 2MB is named, and not compared. */
export async function readPatchOf(repo: Repository, pair: PairChanges): Promise<string> {
  const args = ['diff-tree', '-r', '--patch', '-M', '--root', '--no-commit-id', '--stdin'];
  const paths = pair.changes.map(({ path }) => path);
  let patch = '';
  for (const some of pair.isPart ? inBatches(paths, MOST_ARGUMENTS) : [[]]) {
    const options = { stdin: pairLines([pair]), config: { ...SMALL_FILES_ONLY, 'core.quotePath': 'false' } };
    patch += (await repo.git.run([...args, ...literalPathspecs(some)], options)).stdout.toString();
  }
  return patch;
}

/** Lines `start` up to `end`, counted from 0. */
export interface LineRange {
  start: number;
  end: number;
}

/** Where two blobs differ, with no lines of context. */
export async function diffBlobs(repo: Repository, from: string, to: string): Promise<[LineRange, LineRange][]> {
  const flags = ['--no-ext-diff', '--no-textconv', '--no-color', '--text', '--unified=0', '--inter-hunk-context=0'];
  const { stdout } = await repo.git.run(['diff', ...flags, from, to], { env: { GIT_DIFF_OPTS: '' } });
  // An empty range is named by the line before it.
  const range = (line?: string, count: string = '1'): LineRange => {
    const start = Number(line) - (count === '0' ? 0 : 1);
    return { start, end: start + Number(count) };
  };
  return [...stdout.toString('latin1').matchAll(/\n@@ -(\d+)(?:,(\d+))? \+(\d+)(?:,(\d+))? @@/g)].map((match) => [
    range(match[1], match[2]),
    range(match[3], match[4]),
  ]);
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
  const config = stat ? SMALL_FILES_ONLY : {};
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
