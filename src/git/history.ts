import { inBatches } from '../support/lists.js';
import { EVERYDAY_READ } from './git.js';
import { type Commit, parseCommit } from './objects/commit.js';
import { oneALine, readObjects } from './objects/objects.js';
import { literalPathspecs, type RawPath } from './paths.js';
import type { ObjectStore } from './stores.js';

const PAGE = 1000;

/** One answer for each id, in order: undefined for what is missing or is no commit. */
export async function readCommits(repo: ObjectStore, oids: readonly string[]): Promise<(Commit | undefined)[]> {
  const objects = await readObjects(repo, oids);
  return objects.map((object) => (object?.type === 'commit' ? parseCommit(object) : undefined));
}

export async function readCommit(repo: ObjectStore, oid: string | null | undefined): Promise<Commit | undefined> {
  return oid ? (await readCommits(repo, [oid]))[0] : undefined;
}

/** The commits that exist, in order. */
export async function findCommits(repo: ObjectStore, oids: readonly string[]): Promise<Commit[]> {
  return (await readCommits(repo, oids)).filter((commit) => commit !== undefined);
}

export interface WalkOptions {
  /** Stop at whatever these revisions reach. */
  not?: readonly string[];
  /** Stop after this many commits. */
  depth?: number;
  /** Only commits whose message has a line that this extended regular expression matches. */
  matching?: string;
}

/** Walks first parents from `tip`, newest first. It holds the ids, and one page of commits at a time. */
export async function* walkHistory(
  repo: ObjectStore,
  tip: string | null,
  options: WalkOptions,
): AsyncGenerator<Commit> {
  if (!tip) return;
  const { not = [], depth, matching } = options;
  const args = ['rev-list', '--first-parent', '--ignore-missing', ...grepFlags(matching), tip];
  const oids = await repo.git.lines([...args, '--not', ...not, ...(depth ? [`${tip}~${depth}`] : []), '--']);
  for (const page of inBatches(oids, PAGE)) yield* await findCommits(repo, page);
}

export interface ListOptions extends Omit<WalkOptions, 'depth'> {
  withoutMerges?: boolean;
  most?: number;
  /** Only commits that add, change or remove one of these. */
  paths?: readonly RawPath[];
}

/** The commits that `tips` reach, along all parents, newest first. The tips and `not` are ids or the names of refs. */
export function listCommits(repo: ObjectStore, tips: readonly string[], options: ListOptions = {}): Promise<string[]> {
  const { not = [], matching, withoutMerges, most, paths } = options;
  const flags = [
    ...grepFlags(matching),
    ...(withoutMerges ? ['--no-merges'] : []),
    ...(most ? [`--max-count=${most}`] : []),
  ];
  const stdin = `${[...tips, ...not.map((name) => `^${name}`)].join('\n')}\n`;
  const limit = paths ? ['--full-history', ...literalPathspecs(paths)] : ['--'];
  return tips.length > 0
    ? repo.git.lines(['rev-list', '--ignore-missing', ...flags, '--stdin', ...limit], { stdin })
    : Promise.resolve([]);
}

/**
 * A row for every commit that `tips` reach: its id, and then its parents' ids. A parent's row comes before its
 * children's.
 */
export async function readGraph(repo: ObjectStore, tips: readonly string[]): Promise<string[][]> {
  const args = ['rev-list', '--topo-order', '--reverse', '--parents', '--stdin'];
  return (await repo.git.lines(args, { stdin: oneALine(tips) })).map((line) => line.split(' '));
}

/** The commits that are no ancestor of another commit in the list, in the order given. */
export async function independentOf(repo: ObjectStore, commits: readonly string[]): Promise<string[]> {
  const unique = [...new Set(commits)];
  const found = unique.length > 1 ? await repo.git.lines(['merge-base', '--independent', ...unique]) : unique;
  return unique.filter((commit) => found.includes(commit));
}

export async function isAncestor(repo: ObjectStore, ancestor: string, commit: string): Promise<boolean> {
  return (await repo.git.run(['merge-base', '--is-ancestor', ancestor, commit], { allow: [1] })).exitCode === 0;
}

/** Null if the commits share no history. */
export async function mergeBase(repo: ObjectStore, one: string, other: string): Promise<string | null> {
  return (await repo.git.text(['merge-base', one, other], { allow: 'any' })) || null;
}

/** The newest commits as `git log --graph` draws them. */
export function drawGraph(repo: ObjectStore, tips: readonly string[], count: number): Promise<string[]> {
  const format = ['--graph', '--no-color', '--no-show-signature', '--no-notes', '--encoding=UTF-8', '--format=%h %s'];
  return repo.git.lines(['log', ...format, `--max-count=${count}`, ...tips, '--'], EVERYDAY_READ);
}

function grepFlags(matching: string | undefined): string[] {
  return matching ? ['--encoding=none', '--extended-regexp', `--grep=${matching}`] : [];
}
