import type { Catalog, TimelineEntry } from '../checkpoint/store/catalog.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { commitId, isFetchedSession } from '../checkpoint/store/format.js';
import type { FileChange } from '../git/line-counts.js';
import { countLinesOfCommits } from '../git/line-counts.js';
import type { RawPath } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { isPrintable } from '../support/text.js';
import { resolvePaths } from '../worktree/paths.js';
import { type RepoOptions, WorkTree } from '../worktree/work-tree.js';

export interface LogOptions extends RepoOptions {
  /** Also the checkpoints of other work trees, and fetched ones. */
  all?: boolean;
  /** Only checkpoints in which one of these files or folders changed. */
  paths?: readonly string[];
  /** At most this many. */
  limit?: number;
}

export interface LogEntry extends Checkpoint {
  /** What changed since the checkpoint before it in its session; for the first, since its parent. */
  files: FileChange[];
  /** A WHEN that means this checkpoint: `#12` while there is only one session, and else its id. */
  when: string;
}

const FIRST_PAGE = 50;
const LARGEST_PAGE = 800;

/** The checkpoints of the work tree, newest first. */
export async function log(options: LogOptions): Promise<LogEntry[]> {
  const entries: LogEntry[] = [];
  for await (const page of logPages(options)) entries.push(...page);
  return entries;
}

/** Reads only as far as it is asked, so the first page costs the same however many follow. */
export async function* logPages(options: LogOptions): AsyncGenerator<LogEntry[]> {
  const workTree = await WorkTree.open(options, 'read');
  const { repo } = workTree;
  const paths = resolvePaths(repo, options);
  const catalog = await workTree.timeline();
  const timeline = catalog.timeline(options.all);
  const whenOf = namer(repo, catalog);
  let left = options.limit ?? Number.POSITIVE_INFINITY;
  for (let size = FIRST_PAGE; left > 0; size = Math.min(2 * size, LARGEST_PAGE)) {
    const page = await take(timeline, paths.length > 0 ? size : Math.min(size, left));
    if (page.length === 0) return;
    const pairs = page.map(({ checkpoint, before }) => ({ commit: checkpoint.commit, before }));
    const changes = await countLinesOfCommits(repo, pairs, paths);
    const privately = await privateChanges(repo, catalog, page, paths);
    const entries = page
      .map(({ checkpoint }, index) => ({
        ...checkpoint,
        files: [...(changes[index] ?? []), ...(privately.get(checkpoint.id) ?? [])],
        when: whenOf(checkpoint),
      }))
      .filter(({ files }) => paths.length === 0 || files.length > 0)
      .slice(0, left);
    left -= entries.length;
    if (entries.length > 0) yield entries;
  }
}

async function privateChanges(
  repo: Repository,
  { privates, sessions }: Catalog,
  page: readonly TimelineEntry[],
  paths: readonly RawPath[],
): Promise<Map<string, FileChange[]>> {
  const pairs = page.flatMap(({ checkpoint: { id, session, number } }) => {
    const commit = privates.get(id);
    const previous = commit && sessions.get(session)?.find((ref) => ref.number < number);
    return commit ? { id, commit, before: previous ? privates.get(previous.id) : undefined } : [];
  });
  const changes = await countLinesOfCommits(repo, pairs, paths);
  return new Map(pairs.map(({ id }, index) => [id, changes[index] ?? []]));
}

/** Names checkpoints, given newest first. The original's have no refs, and may repeat a number. */
function namer(repo: Repository, catalog: Catalog): (checkpoint: Checkpoint) => string {
  const refs = new Map(catalog.allRefs().map(({ id, commit }) => [id, commit]));
  const numbers = new Set<number>();
  let latest: string | undefined;
  return ({ id, session, number, commit, workTree }) => {
    const isHere = !isFetchedSession(session) && (workTree ?? repo.workTreeId) === repo.workTreeId;
    if (isHere) latest ??= session;
    const isNumbered = catalog.sessions.size <= 1 && isHere && session === latest && !numbers.has(number);
    if (isNumbered) numbers.add(number);
    if (isNumbered) return `#${number}`;
    return refs.get(id) === commit && isPrintable(id) ? id : commitId(commit);
  };
}

async function take(timeline: AsyncGenerator<TimelineEntry>, count: number): Promise<TimelineEntry[]> {
  const page: TimelineEntry[] = [];
  while (page.length < count) {
    const { done, value } = await timeline.next();
    if (done) break;
    page.push(value);
  }
  return page;
}
