import type { Catalog } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import type { FileChange } from '../../git/line-counts.js';
import type { HeadMove } from '../../git/refs/reflog.js';
import { readHeadMoves } from '../../git/refs/reflog.js';
import { Project, type RepoOptions } from '../../project/project.js';
import { inBatches, inPages } from '../../support/async.js';
import { GitbakError } from '../../support/errors.js';
import { resolveSavedPaths } from '../../timeline/paths.js';
import type { Change } from './changes.js';
import { countEdits, partsOf, patchOf, readChanges } from './changes.js';
import { findDeleted } from './deleted.js';
import type { Rename } from './follow.js';
import { FollowedPaths } from './follow.js';
import { isLargeLoss } from './loss.js';
import { takeMovesAfter } from './moves.js';
import { namer } from './names.js';
import type { Match, Searched } from './search.js';
import { findMatches, withText } from './search.js';
import { startOf } from './since.js';
import { type TurnSummary, turnFinder } from './turns.js';

export interface LogOptions extends RepoOptions {
  /** Also the checkpoints of other work trees, and fetched ones. */
  all?: boolean;
  /** Only checkpoints in which one of these files or folders changed, under this name or an earlier one. */
  paths?: readonly string[];
  /** At most this many. */
  limit?: number;
  /** Only checkpoints after this WHEN. A day counts from its start. */
  since?: string;
  /** Only checkpoints in which this text came or went. */
  search?: string;
  /** Only the checkpoints that hold the last version of a file which is gone. A commit may stand in for one. */
  deleted?: boolean;
  /** Give each its `patch`. */
  patch?: boolean;
}

export interface LogEntry extends Checkpoint {
  /** What was edited since the checkpoint before it in its session; for the first, since its parent. */
  files: FileChange[];
  /** A WHEN that means this checkpoint: `#12` while there is only one session, and else its id. */
  when: string;
  /** Files have shrunk by 50 lines in all, or 5 are gone. */
  isLargeLoss?: boolean;
  /** The user's commits, switches and the like between it and the next, newest first. Not with `paths` or `search`. */
  followedBy?: HeadMove[];
  /** The coding agent's turn during whose tools it was taken. */
  turn?: TurnSummary;
  /** With `paths`: those of the files that it moved. */
  renamed?: Rename[];
  /** With `search`. */
  matches?: Match[];
  /** With `deleted`: the files whose last version it holds. Its `files` are then empty. */
  deleted?: string[];
  patch?: string;
}

type Chosen = Searched & { renamed: Rename[] };

const FIRST_PAGE = 50;
const LARGEST_PAGE = 200;
const PATCHES_AT_A_TIME = 4;
const LONGEST_SEARCH = 10_000;

/** The checkpoints of the work tree, newest first. */
export async function log(options: LogOptions): Promise<LogEntry[]> {
  const entries: LogEntry[] = [];
  for await (const page of logPages(options)) entries.push(...page);
  return entries;
}

/** Reads only as far as it is asked, so the first page costs the same however many follow. */
export async function* logPages(options: LogOptions): AsyncGenerator<LogEntry[]> {
  checkOptions(options);
  const project = await Project.open(options, 'read');
  const { repo } = project;
  const { search } = options;
  const catalog = await project.timeline();
  const paths = await resolveSavedPaths(repo, catalog, options);
  const followed = new FollowedPaths(repo, paths);
  const whenOf = namer(repo, catalog);
  const pages = changePages(project, catalog, options, whenOf);
  let left = options.limit ?? Number.POSITIVE_INFINITY;
  if (left === 0) return;

  if (options.deleted) {
    for await (const found of findDeleted(project, catalog, pages, (path) => followed.has(path))) {
      yield [{ ...found.checkpoint, files: [], when: whenOf(found.checkpoint), deleted: found.paths }];
      if (--left === 0) return;
    }
    return;
  }

  const isFiltered = paths.length > 0 || search !== undefined;
  const moves = isFiltered ? [] : await readHeadMoves(repo);
  const turnOf = turnFinder(repo);
  for await (const page of pages) {
    let chosen: Chosen[] = [];
    for (const change of page) {
      const renamed = await followed.follow(change);
      // Text that a reset or a switch took away is lost all the same, so a search covers more than the edits.
      const pairs = search === undefined ? change.edits : [change.difference, change.privately ?? []].flat();
      const edits = partsOf(pairs, (path) => followed.has(path));
      if (!isFiltered || edits.length > 0) chosen.push({ ...change, edits, renamed, ownEdits: change.edits });
    }
    chosen = (search === undefined ? chosen : await withText(repo, chosen, search)).slice(0, left);
    left -= chosen.length;

    const files = await countEdits(repo, chosen);
    const matches = search === undefined ? [] : await findMatches(repo, chosen, search);
    const losses: boolean[] = [];
    for (const [index, change] of chosen.entries()) losses.push(await isLargeLoss(repo, change, files[index] ?? []));
    const rows = chosen.map((change, index) => {
      const { checkpoint, renamed } = change;
      const entry: LogEntry = {
        ...checkpoint,
        files: files[index] ?? [],
        when: whenOf(checkpoint),
        isLargeLoss: losses[index],
        ...(!isFiltered && { followedBy: takeMovesAfter(moves, checkpoint) }),
        turn: turnOf(checkpoint),
        ...(renamed.length > 0 && { renamed }),
        ...(matches[index] && { matches: matches[index] }),
      };
      return { change, entry };
    });
    for (const some of inBatches(rows, options.patch ? PATCHES_AT_A_TIME : LARGEST_PAGE)) {
      yield Promise.all(
        some.map(async ({ change, entry }) =>
          options.patch ? { ...entry, patch: await patchOf(repo, change) } : entry,
        ),
      );
    }
    if (left === 0) return;
  }
}

function checkOptions({ search, deleted, patch }: LogOptions): void {
  if (deleted && (patch || search !== undefined)) {
    throw new GitbakError('usage', '--deleted lists files, so it does not go with -p or -S', { hint: 'leave one out' });
  }
  if (search === undefined || (search !== '' && search.length <= LONGEST_SEARCH && !search.includes('\0'))) return;
  throw new GitbakError('usage', `the text to search for must have 1 to ${LONGEST_SEARCH} characters`, {
    hint: 'give a few words of the lost work, as in: gitbak log -S "function total"',
  });
}

/** `name` hears of every checkpoint in order, since what it calls one depends on those that are newer. */
async function* changePages(
  project: Project,
  catalog: Catalog,
  { all, since }: LogOptions,
  name: (checkpoint: Checkpoint) => unknown,
): AsyncGenerator<Change[]> {
  const earliest = await startOf(project, catalog, since);
  for await (const entries of inPages(catalog.timeline(all), FIRST_PAGE, LARGEST_PAGE)) {
    const page = entries.filter(({ checkpoint }) => Date.parse(checkpoint.time) >= earliest);
    if (page.length === 0) return;
    for (const { checkpoint } of page) name(checkpoint);
    yield readChanges(project.repo, catalog, page);
  }
}
