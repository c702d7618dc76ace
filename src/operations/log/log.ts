import type { Checkpoint } from '../../checkpoint/store/format.js';
import type { FileChange } from '../../git/line-counts.js';
import type { RawPath } from '../../git/paths.js';
import { toText } from '../../git/paths.js';
import { type HeadMove, readHeadMoves } from '../../git/refs/reflog.js';
import { pathsInside } from '../../project/nested.js';
import { Project, type RepoOptions } from '../../project/project.js';
import { usageError } from '../../support/errors.js';
import { collect, inBatches, pluck } from '../../support/lists.js';
import type { Difference } from '../../timeline/change.js';
import { type Change, countFiles, only, patchOf, pathsOf, reportUncompared, uncounted } from '../../timeline/change.js';
import { listEvents, passagesOfEvents } from '../../timeline/events.js';
import { isLargeLoss } from '../../timeline/loss.js';
import type { EventLine } from '../../timeline/passages.js';
import { type Passage, takeMovesAfter } from '../../timeline/passages.js';
import { resolveSavedPaths } from '../../timeline/paths.js';
import { asCheckpoint, type Moment, Timeline } from '../../timeline/timeline.js';
import { apartFromSwitches, holderOf, walkChanges } from '../../timeline/walk.js';
import { startOf } from '../../timeline/when.js';
import { findDeleted } from './deleted.js';
import { FollowedPaths, type Rename } from './follow.js';
import { namer } from './names.js';
import { findMatches, type ListedChange, type Match, withText } from './search.js';
import { type TurnSummary, turnFinder } from './turns.js';

export interface LogOptions extends RepoOptions {
  /** Also the checkpoints of other work trees, and fetched ones. */
  all?: boolean;
  /** @internal List the fetched checkpoints if there are no others. */
  orFetched?: boolean;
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
  /** Give each entry its `patch`. */
  patch?: boolean;
  /** @internal With `paths` or `search`: a commit stands in for what a commit or a reset did between two checkpoints. */
  withCommits?: boolean;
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
  /** With `paths`: the followed files that this checkpoint renamed. */
  renamed?: Rename[];
  /** @internal The commit or reset that it stands in for. */
  move?: HeadMove;
  /** @internal The event that took what it holds. */
  event?: EventLine;
  /** @internal With `search` and `withCommits`: for each of the `files`, WHENs that hold it before and afterwards. */
  sides?: { path: string; from: string; to: string }[];
  /** With `search`. */
  matches?: Match[];
  /** With `deleted`: the files whose last version it holds. Its `files` are then empty. */
  deleted?: string[];
  patch?: string;
}

const PATCHES_AT_A_TIME = 4;
const LONGEST_SEARCH = 10_000;

/** The checkpoints of the work tree, newest first. */
export async function log(options: LogOptions): Promise<LogEntry[]> {
  return (await collect(logPages(options))).flat();
}

/** Reads only as far as it is asked, so the first page costs the same however many follow. */
export async function* logPages(options: LogOptions): AsyncGenerator<LogEntry[]> {
  checkOptions(options);
  const project = await Project.open(options, 'read');
  try {
    if (options.limit !== 0) yield* readPages(await Timeline.read(project), options);
  } finally {
    await project.endLook();
  }
}

async function* readPages(timeline: Timeline, options: LogOptions): AsyncGenerator<LogEntry[]> {
  const { repo, catalog } = timeline;
  const { search, deleted } = options;
  const all = options.all || (options.orFetched && catalog.hasOnlyFetched);
  const paths = await resolveSavedPaths(timeline, options);
  const isFiltered = paths.length > 0 || search !== undefined;
  const [followed, nameOf] = [new FollowedPaths(paths), namer(repo, catalog, { isForPeople: options.withCommits })];
  const walk = {
    all,
    since: await startOf(timeline, options.since),
    expected: isFiltered || deleted ? undefined : options.limit,
    throughMoves: deleted || (isFiltered && options.withCommits),
    present: deleted ? await timeline.present() : undefined,
  };
  const seesEvents = deleted || (search !== undefined && options.withCommits);
  const events = seesEvents ? await listEvents(timeline.project, { looksAtFiles: true }) : [];
  const taken = await passagesOfEvents(
    timeline,
    events.filter(({ row }) => row.time >= walk.since),
    paths,
  );
  const unread = new Set<RawPath>();
  async function* pages(): AsyncGenerator<Passage[]> {
    for await (const page of withEvents(walkChanges(timeline, walk), taken)) {
      // Name every checkpoint, even one that is not listed: a name depends on the names of the newer checkpoints.
      for (const { after } of page) if (after.checkpoint) nameOf(after.checkpoint);
      for (const change of deleted || isFiltered ? page : []) {
        const isNews = ({ prefix }: Change['uncompared'][number]): boolean =>
          !!prefix && !!pathsInside(prefix.slice(0, -1), paths) && unread.size < unread.add(prefix).size;
        reportUncompared({ ...change, uncompared: change.uncompared.filter(isNews) });
      }
      yield page;
    }
  }
  const named = (moment: Moment): Omit<LogEntry, 'files'> => ({
    ...asCheckpoint(moment),
    when: moment.checkpoint ? nameOf(moment.checkpoint) : moment.when,
  });
  let left = options.limit ?? Number.POSITIVE_INFINITY;

  if (deleted) {
    for await (const { holder, paths } of findDeleted(repo, pages(), followed.has)) {
      yield [{ ...named(holder), files: [], deleted: paths }];
      if (--left === 0) return;
    }
    return;
  }

  const moves = isFiltered ? [] : await readHeadMoves(repo);
  const turnOf = turnFinder(repo);
  for await (const page of pages()) {
    let rows: (ListedChange & { renamed: Rename[] })[] = [];
    for (const change of page) {
      const renamed = await followed.follow(change);
      // A search covers switches of branch too: to the user, text that a switch took away is just as lost.
      const covered = search === undefined ? apartFromSwitches(change) : change.all;
      const shown = isFiltered ? only(covered, followed.has) : change.edits;
      if (!isFiltered || shown.length > 0) rows.push({ change, shown, renamed });
    }
    rows = (search === undefined ? rows : await withText(rows, search)).slice(0, left);
    left -= rows.length;

    const counts = await countFiles(pluck(rows, 'shown'));
    const matches = search === undefined ? [] : await findMatches(rows, search);
    const entries: LogEntry[] = [];
    for (const [index, { change, shown, renamed }] of rows.entries()) {
      // What an event took is listed under the commit that holds it.
      const [entry, files] = [named(change.event ? change.before : change.after), counts[index] ?? []];
      entries.push({
        ...entry,
        files: isFiltered ? files : [...files, ...uncounted(change)],
        isLargeLoss: await isLargeLoss({ ...change, edits: shown }, files),
        ...(!isFiltered && {
          followedBy: takeMovesAfter(moves, entry).map(({ from: _from, earliest: _earliest, ...move }) => move),
        }),
        turn: turnOf(entry),
        ...(change.event ? { event: change.event } : change.move && { move: change.move }),
        ...(renamed.length > 0 && { renamed }),
        ...(matches[index] && {
          matches: matches[index],
          ...(options.withCommits && { sides: sidesOf(change, shown) }),
        }),
      });
    }
    if (!options.patch && entries.length > 0) yield entries;
    for (const some of inBatches(options.patch ? [...entries.entries()] : [], PATCHES_AT_A_TIME))
      yield Promise.all(
        some.map(async ([index, entry]) => ({ ...entry, patch: await patchOf(rows[index]?.shown ?? []) })),
      );
    if (left === 0) return;
  }
}

function sidesOf(change: Passage, shown: readonly Difference[]): LogEntry['sides'] {
  return shown.flatMap((each) =>
    pathsOf([each]).map((path) => ({
      path: toText(path),
      from: holderOf(change, each, 'from').when,
      to: change.after.when,
    })),
  );
}

/** Puts each of `taken` among the passages of its time. Both go newest first. */
async function* withEvents(pages: AsyncIterable<Passage[]>, taken: Passage[]): AsyncGenerator<Passage[]> {
  for await (const page of pages) {
    yield page.flatMap((passage) => {
      const count = taken.findIndex(({ after }) => after.time < passage.after.time);
      return [...taken.splice(0, count === -1 ? taken.length : count), passage];
    });
  }
  if (taken.length > 0) yield taken;
}

function checkOptions({ search, deleted, patch }: LogOptions): void {
  if (deleted && (patch || search !== undefined)) {
    throw usageError('--deleted lists files, so it does not go with -p or -S', 'leave one out');
  }
  if (search === undefined || (search !== '' && search.length <= LONGEST_SEARCH && !search.includes('\0'))) return;
  throw usageError(
    `the text to search for must have 1 to ${LONGEST_SEARCH} characters`,
    'give a few words of the lost work, as in: gitbak log -S "function total"',
  );
}
