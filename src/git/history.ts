import { type Commit, parseCommit } from './commit.js';
import { oneALine, readObjects } from './objects.js';
import type { Repository } from './repository.js';

const PAGE = 1000;

/** One answer for each id, in order: undefined for what is missing or is no commit. */
export async function readCommits(repo: Repository, oids: readonly string[]): Promise<(Commit | undefined)[]> {
  const objects = await readObjects(repo, oids);
  return objects.map((object) => (object?.type === 'commit' ? parseCommit(object) : undefined));
}

/**
 * Walks first parents from `tip`, newest first, a page at a time. It stops at whatever the revisions in `not` reach,
 * or after `limit` commits.
 */
export async function* walkHistory(
  repo: Repository,
  tip: string | null,
  { not = [], limit = Number.POSITIVE_INFINITY }: { not?: readonly string[]; limit?: number } = {},
): AsyncGenerator<Commit> {
  for (let next = tip, seen = 0; next && seen < limit; seen += PAGE) {
    const args = ['rev-list', '--first-parent', '--ignore-missing', `--max-count=${PAGE}`, next, '--not', ...not, '--'];
    const commits = await readCommits(repo, await repo.git.lines(args));
    for (const commit of commits) if (commit) yield commit;
    next = commits[PAGE - 1]?.parents[0] ?? null;
  }
}

export async function isAncestor(repo: Repository, ancestor: string, commit: string): Promise<boolean> {
  return (await repo.git.run(['merge-base', '--is-ancestor', ancestor, commit], { allow: [1] })).exitCode === 0;
}

/** The newest commits as `git log --graph` draws them. */
export function drawGraph(repo: Repository, tips: readonly string[], count: number): Promise<string[]> {
  const format = ['--graph', '--no-color', '--no-show-signature', '--no-notes', '--encoding=UTF-8', '--format=%h %s'];
  return repo.git.lines(['log', ...format, `--max-count=${count}`, ...tips, '--'], { style: 'everyday' });
}

/** The bytes on disk of what `trees` hold and `baseTrees` do not. */
export async function sizeOfTrees(repo: Repository, trees: string[], baseTrees: string[]): Promise<number> {
  const stdin = oneALine([...baseTrees.map((tree) => `^${tree}`), ...trees]);
  const args = ['rev-list', '--objects', '--disk-usage', '--missing=allow-any', '--stdin'];
  return Number(await repo.git.text(args, { stdin }));
}
