import { join } from 'node:path';
import { MOST_ARGUMENTS } from '../platform/launch.js';
import type { CommandResult } from '../process/types.js';
import { halves, inBatches, pluck } from '../support/lists.js';
import { printable } from '../support/text.js';
import type { ConfigOverrides, RunOptions } from './git.js';
import { type Entry, entryOrNull } from './objects/entry.js';
import { oneALine } from './objects/objects.js';
import { eachRecord, literalPathspecs, type RawPath, splitNul, toText } from './paths.js';
import type { ObjectStore } from './stores.js';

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

export interface TreePair {
  from: string;
  to: string;
}

/** What differs in a pair of trees, or only the changes that are of interest. */
export interface PairChanges extends TreePair {
  changes: readonly TreeChange[];
  /** The files and folders that the pair was limited to. */
  paths?: readonly RawPath[];
  /** `changes` leaves out some of the changes under `paths`. */
  isPart?: boolean;
}

/** Comparing a text file of 250MB takes a minute and 9GB, so no listing compares files past this size. */
export const LARGEST_COMPARED: number = 2 * 1024 * 1024;

export const SMALL_FILES_ONLY: ConfigOverrides = { 'core.bigFileThreshold': String(LARGEST_COMPARED) };

/** A flag for `limits` that also lists each folder that differs. */
export const WITH_FOLDERS = '-t';
const RAW = ['--raw', '--no-abbrev'];

export async function diffTrees(
  repo: ObjectStore,
  from: string,
  to: string,
  paths: readonly RawPath[] = [],
): Promise<TreeChange[]> {
  if (from === to) return [];
  const { stdout } = await diffTree(repo, [...RAW, from, to, ...literalPathspecs(paths)]);
  return parseOne(eachRecord(stdout));
}

/** One list for each pair, in order. `limits` are git's flags and pathspecs. */
export async function diffCommits(
  repo: ObjectStore,
  pairs: readonly CommitPair[],
  limits: readonly string[] = [],
  options: RunOptions = {},
): Promise<TreeChange[][]> {
  return [...(await eachDiffOfCommits(repo, pairs, limits, options))];
}

/** `diffCommits`, with only one list in memory at a time. */
export async function eachDiffOfCommits(
  repo: ObjectStore,
  pairs: readonly CommitPair[],
  limits: readonly string[] = [],
  options: RunOptions = {},
): Promise<Iterable<TreeChange[]>> {
  if (pairs.length === 0) return [];
  const args = [...RAW, '--always', '--root', '--stdin', ...limits];
  return parseRaw(eachRecord((await diffTree(repo, args, { ...options, stdin: pairLines(pairs) })).stdout));
}

/** One list for each pair, in order. Undefined for a pair that git cannot read; the other pairs are not affected. */
export async function diffPairs(
  repo: ObjectStore,
  pairs: readonly TreePair[],
  limits: readonly string[],
): Promise<(TreeChange[] | undefined)[]> {
  const lists = await diffTreeOfPairs(repo, pairs, [...RAW, ...limits]);
  return lists.map((records) => records && parseOne(records));
}

/** The limits that keep only the files in which the text occurs more or less often than before. */
export function limitToText(text: string): string[] {
  return [`-S${text}`, '--'];
}

/** What `git diff-tree` prints for each pair, with one process for all that it can read. */
export async function diffTreeOfPairs(
  repo: ObjectStore,
  pairs: readonly TreePair[],
  flags: readonly string[],
  options: RunOptions = {},
): Promise<(string[] | undefined)[]> {
  const answers = new Map<string, string[]>();
  const ask = async (lines: readonly string[]): Promise<void> => {
    const result = await diffTree(repo, ['--stdin', ...flags], {
      ...options,
      stdin: oneALine(lines),
      allow: 'any',
    });
    if (result.exitCode !== 0) {
      for (const half of lines.length > 1 ? halves(lines) : []) await ask(half);
      return;
    }
    // git repeats each pair as a line of its own, which has no NUL at its end.
    let [records, isPathNext]: [string[], boolean] = [[], false];
    for (const record of splitNul(Buffer.concat([result.stdout, Buffer.alloc(1)]))) {
      const [, heads = '', rest = record]: (string | undefined)[] =
        (!isPathNext && /^((?:\w+ \w+\n)*)(.*)$/s.exec(record)) || [];
      for (const line of heads.split('\n').slice(0, -1)) records = answers.set(line, []).get(line) ?? [];
      if (rest) records.push(rest);
      isPathNext = !isPathNext && rest.startsWith(':');
    }
  };
  const lines = pairs.map(({ from, to }) => (from === to ? '' : `${from} ${to}`));
  if (lines.some(Boolean)) await ask([...new Set(lines)].filter(Boolean));
  return lines.map((line) => (line ? answers.get(line) : []));
}

/** The old path of each file that was moved, by its new path. */
export async function findRenames(repo: ObjectStore, { from, to }: TreePair): Promise<Map<RawPath, RawPath>> {
  const args = ['diff-tree', '-r', '-z', '-M', '--diff-filter=R', '--name-status', from, to, '--'];
  const { stdout } = await repo.git.run(args, { allow: 'any' });
  return new Map([...inBatches(splitNul(stdout), 3)].map(([, before = '', after = '']) => [after, before]));
}

/** The patch of just these changes. Without `isWhole`, it shows moves as such, and only names a file of over 2MB. */
export async function readPatch(repo: ObjectStore, pair: Sides, { isWhole }: { isWhole: boolean }): Promise<string> {
  const args = ['diff-tree', '-r', '--patch', isWhole ? '--no-renames' : '-M'];
  const config = isWhole ? {} : { ...SMALL_FILES_ONLY, 'core.quotePath': 'false' };
  let patch = '';
  for (const sides of argumentsFor(pair))
    patch += (await repo.git.run([...args, ...sides], { config })).stdout.toString();
  return patch;
}

/** Lines `start` up to `end`, counted from 0. */
export interface LineRange {
  start: number;
  end: number;
}

/** Where two blobs differ, with no lines of context. */
export async function diffBlobs(repo: ObjectStore, from: string, to: string): Promise<[LineRange, LineRange][]> {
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

function diffTree(repo: ObjectStore, args: readonly string[], options: RunOptions = {}): Promise<CommandResult> {
  // Name an index file that does not exist. git would otherwise read the whole index first, though comparing trees does
  // not need it.
  const env = { GIT_INDEX_FILE: join(repo.objects, 'no-index') };
  return repo.git.run(['diff-tree', '-r', '-z', '--no-renames', '--ignore-submodules=none', ...args], {
    ...options,
    env,
  });
}

function pairLines(pairs: readonly CommitPair[]): Buffer {
  return oneALine(pairs.map(({ commit, before }) => (before ? `${commit} ${before}` : commit)));
}

// Each list starts with its commit's id. Each change is two records, of which the second is the path.
function* parseRaw(records: Iterable<string>, first?: TreeChange[]): Generator<TreeChange[]> {
  let [list, fields]: [TreeChange[] | undefined, string[] | undefined] = [first, undefined];
  for (const record of records) {
    if (fields) {
      const [fromMode, toMode, fromOid, toOid] = fields;
      list?.push({ path: record, from: entryOrNull(fromMode, fromOid), to: entryOrNull(toMode, toOid) });
      fields = undefined;
    } else if (record.startsWith(':')) fields = record.slice(1).split(' ');
    else {
      if (list) yield list;
      list = [];
    }
  }
  if (list) yield list;
}

/** For output that names no commit. */
function parseOne(records: Iterable<string>): TreeChange[] {
  return parseRaw(records, []).next().value;
}

/** The paths are shown with `prefix` before them. */
type Sides = PairChanges & { prefix: RawPath };

/** Lets git show the difference itself, with the user's pager, colours and diff settings. */
export async function showDiff(
  repo: ObjectStore,
  sides: Sides,
  { stat, colour }: { stat: boolean; colour: boolean },
): Promise<void> {
  const statFlags = ['--stat', ...(sides.prefix ? [`--line-prefix= ${printable(toText(sides.prefix))}:`] : [])];
  const flags = [...(stat ? statFlags : []), ...(colour ? [] : ['--no-color'])];
  const config = stat ? SMALL_FILES_ONLY : {};
  for (const args of argumentsFor(sides))
    await repo.git.run(['diff', ...flags, ...args], { config, asUser: true, style: 'terminal' });
}

/** One list for each process that it takes to name the paths. */
function argumentsFor({ from, to, paths = [], prefix, changes, isPart }: Sides): string[][] {
  return (isPart ? [...inBatches(pluck(changes, 'path'), MOST_ARGUMENTS)] : [paths]).map((some) => [
    ...(prefix ? [`--src-prefix=a/${toText(prefix)}`, `--dst-prefix=b/${toText(prefix)}`] : []),
    from,
    to,
    ...literalPathspecs(some),
  ]);
}

/**
 * Pairs each removed file with a file that has gained the same content. If more files with that content were removed
 * than arrived, the rest stay unpaired.
 */
export function pairMoves(changes: readonly TreeChange[]): Map<TreeChange, TreeChange> {
  const arrivals = new Map<string, TreeChange[]>();
  for (const change of changes) {
    const { from, to } = change;
    if (to && to.oid !== from?.oid && !arrivals.get(to.oid)?.push(change)) arrivals.set(to.oid, [change]);
  }
  return new Map(
    changes.flatMap((change) => {
      const arrival = change.to ? undefined : arrivals.get(change.from?.oid ?? '')?.pop();
      return arrival ? [[change, arrival]] : [];
    }),
  );
}
