import { inBatches } from '../support/async.js';
import { type Commit, parseCommit } from './commit.js';
import { EVERYDAY_READ } from './git.js';
import { oneALine, readObjects, sizesOnDisk } from './objects.js';
import type { Repository } from './repository.js';

const PAGE = 1000;

/** One answer for each id, in order: undefined for what is missing or is no commit. */
export async function readCommits(repo: Repository, oids: readonly string[]): Promise<(Commit | undefined)[]> {
  const objects = await readObjects(repo, oids);
  return objects.map((object) => (object?.type === 'commit' ? parseCommit(object) : undefined));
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
export async function* walkHistory(repo: Repository, tip: string | null, options: WalkOptions): AsyncGenerator<Commit> {
  if (!tip) return;
  const { not = [], depth, matching } = options;
  const filter = matching ? ['--encoding=none', '--extended-regexp', `--grep=${matching}`] : [];
  const bounds = ['--not', ...not, ...(depth ? [`${tip}~${depth}`] : [])];
  const oids = await repo.git.lines([
    'rev-list',
    '--first-parent',
    '--ignore-missing',
    ...filter,
    tip,
    ...bounds,
    '--',
  ]);
  for (const page of inBatches(oids, PAGE)) {
    for (const commit of await readCommits(repo, page)) if (commit) yield commit;
  }
}

export async function isAncestor(repo: Repository, ancestor: string, commit: string): Promise<boolean> {
  return (await repo.git.run(['merge-base', '--is-ancestor', ancestor, commit], { allow: [1] })).exitCode === 0;
}

/** The newest commits as `git log --graph` draws them. */
export function drawGraph(repo: Repository, tips: readonly string[], count: number): Promise<string[]> {
  const format = ['--graph', '--no-color', '--no-show-signature', '--no-notes', '--encoding=UTF-8', '--format=%h %s'];
  return repo.git.lines(['log', ...format, `--max-count=${count}`, ...tips, '--'], EVERYDAY_READ);
}

/** The bytes on disk of what `trees` hold and `baseTrees` do not. */
export async function sizeOfTrees(repo: Repository, trees: string[], baseTrees: string[]): Promise<number> {
  const stdin = oneALine([...baseTrees.map((tree) => `^${tree}`), ...trees]);
  const list = (flag: string): Promise<string[]> =>
    repo.git.lines(['rev-list', '--objects', flag, '--missing=allow-any', '--stdin'], { stdin });
  if (repo.features.has('rev-list --disk-usage')) return Number((await list('--disk-usage'))[0]);
  const sizes = await sizesOnDisk(repo, await list('--no-object-names'));
  return sizes.reduce((sum: number, size) => sum + (size ?? 0), 0);
}
