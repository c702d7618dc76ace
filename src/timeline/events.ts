// The events of a project: the events in its repositories' logs, and the events that the next look will record.

import type { NewEvent } from '../checkpoint/events/log.js';
import { entriesOnlyIn, eventId, recordedEvents, rowsFor } from '../checkpoint/events/log.js';
import { hasGitChanged } from '../checkpoint/events/look.js';
import { findUnrecorded } from '../checkpoint/events/record.js';
import type { Snapshot } from '../checkpoint/scan/snapshot.js';
import { linkedWorkTrees } from '../git/git-dir.js';
import { mergeBase, readCommit } from '../git/history.js';
import { isSameEntry } from '../git/objects/entry.js';
import type { RawPath } from '../git/paths.js';
import { toText } from '../git/paths.js';
import { partsOfStash } from '../git/refs/stash.js';
import type { Clone } from '../git/stores.js';
import { stampOf } from '../platform/files.js';
import { shellWord } from '../platform/shell.js';
import { pathsInside } from '../project/nested.js';
import type { Project } from '../project/project.js';
import type { Effects, EventKind, EventRow } from '../state/event-records.js';
import { stateOf } from '../state/state.js';
import { pollUntil } from '../support/async.js';
import { busyError, refusedError, toFailure, usageError } from '../support/errors.js';
import { pluck } from '../support/lists.js';
import { quoted } from '../support/text.js';
import { MINUTE, SECOND } from '../support/units.js';
import { compare, only } from './change.js';
import type { EventLine, Passage } from './passages.js';
import { namedFromOutside, PRESENT, Timeline, withFilesOnly } from './timeline.js';

/** Something that took work away, whoever did it. */
export interface ProjectEvent {
  /** `event:3`, or `event:3@folder` in a repository inside. */
  id: string;
  kind: EventKind;
  /** When it happened, or was noticed where git keeps no time. ISO 8601, in UTC. */
  time: string;
  /** What happened, and what that took away. */
  summary: string;
  /** The branch that HEAD was on. */
  branch: string | null;
  /** The id of the checkpoint that holds the uncommitted work from before it, in its own repository. */
  checkpoint: string | null;
  isUndone: boolean;
}

export interface FoundEvent {
  event: ProjectEvent;
  row: EventRow;
  project: Project;
  /** Until the event is recorded, another event may get its number. */
  isRecorded: boolean;
  /** Undefined if the file with the event's effects is lost. */
  effects(): Effects | undefined;
}

export const NO_EVENTS_HINT =
  'gitbak knows only of what has happened since it first saved here; for earlier commits, see: git reflog';
const SAVE_WAIT_MS = 3 * SECOND;
const MOST_LOOKS = 3;
const MOST_REFS_SEARCHED = 50;

export interface ListOptions {
  /**
   * Always scan the files for unrecorded events. Otherwise they are scanned only if git's state has changed since the
   * last look.
   */
  looksAtFiles: boolean;
  /** On finding a new event, try to take a checkpoint. That records the event, so that its id keeps its meaning. */
  records?: boolean;
}

/** Newest first. End the project's look afterwards. */
export async function listEvents(project: Project, options: ListOptions): Promise<FoundEvent[]> {
  const { repo, nested } = project;
  const looksAtFiles = options.looksAtFiles || (stateOf(repo).look.exists && hasGitChanged(repo));
  const { own, snapshot } = await readOwn(project, { ...options, looksAtFiles });
  const here = new Set(['.', ...pluck(linkedWorkTrees(repo), 'id')]);
  // Show the events of a removed work tree too, if they took commits: those commits can be brought back from here.
  const found = own.filter(
    ({ row: { workTree, kept } }) =>
      !workTree || workTree === repo.workTreeId || (!here.has(workTree) && kept.length > 0),
  );
  const states = snapshot
    ? await nested.visit(snapshot, async () => ({ id: PRESENT, skipped: [] }))
    : stateOf(repo).look.read();
  const batches = new Set(found.flatMap(({ row }) => row.batch ?? []));
  for (const inner of await nested.list([states])) {
    const inside = await listEvents(inner, options);
    for (const each of inside.filter(({ row }) => !batches.has(row.batch ?? ''))) {
      const place = found.findIndex(({ row }) => row.time < each.row.time);
      found.splice(place === -1 ? found.length : place, 0, each);
    }
  }
  return found;
}

export function findEvent(events: readonly FoundEvent[], id: string): FoundEvent {
  const found = id === 'event:last' ? events[0] : events.find(({ event }) => event.id === id);
  if (found) return found;
  if (!/^(event:|\d+$|last$)/.test(id))
    throw usageError(
      `undo takes an event or a turn, and ${quoted(id)} is neither`,
      `see the events with: gitbak undo --list; for a file or a checkpoint, run: gitbak restore ${shellWord(id)}`,
    );
  if (events.length === 0) throw refusedError('this work tree has no events', NO_EVENTS_HINT);
  throw usageError(
    `this work tree has no event ${quoted(id)}`,
    'an event looks like event:3 or event:last; see what there is with: gitbak undo --list',
  );
}

/** The events in this repository's log, newest first, whichever work tree they happened in. */
export function eventsInLog(project: Project, unrecorded: readonly NewEvent[] = []): FoundEvent[] {
  const { repo, prefix } = project;
  const pending = rowsFor(repo, unrecorded);
  const undone = new Set<number>();
  return [...recordedEvents(repo), ...pending].reverse().map((row) => {
    const { number, type: kind, time, branch, checkpoint = null, undoes } = row;
    const isUndone = undone.has(number);
    if (undoes && !isUndone) undone.add(undoes);
    const summary = prefix ? `in ${toText(prefix)}, ${row.summary}` : row.summary;
    return {
      event: {
        id: eventId(number, prefix),
        kind,
        time: new Date(time).toISOString(),
        summary,
        branch,
        checkpoint,
        isUndone,
      },
      row,
      project,
      isRecorded: !pending.includes(row),
      effects: () => unrecorded[pending.indexOf(row)]?.effects ?? stateOf(repo).events.of(number).read(),
    };
  });
}

/** The likeliest accidents first: recent events that took much, then the others, and last undos and undone events. */
export function likeliestFirst(events: readonly FoundEvent[]): FoundEvent[] {
  const newest = events[0]?.row.time ?? 0;
  const rank = ({ event, row }: FoundEvent): number =>
    event.isUndone || event.kind === 'undo' ? 2 : newest - row.time < 10 * MINUTE && !row.isSlight ? 0 : 1;
  return events.toSorted((one, other) => rank(one) - rank(other));
}

/** For a listing that records nothing, and so cannot vouch for each id. */
export function lineOfEvent({ event, isRecorded }: FoundEvent): EventLine {
  return isRecorded ? event : { ...event, id: 'new event' };
}

/** What events took that no checkpoint and no move of HEAD shows: deleted branches and tags, stash entries and staged versions. */
export async function passagesOfEvents(
  timeline: Timeline,
  events: readonly FoundEvent[],
  paths: readonly RawPath[],
): Promise<Passage[]> {
  const passages: Passage[] = [];
  for (const found of events.filter(({ event, row }) => !event.isUndone && (row.kept.length > 0 || row.staged))) {
    const { event, row, project, effects } = found;
    const folder = project.prefix.slice(0, -1);
    const chosen = folder ? pathsInside(folder, paths) : paths;
    const taken = effects();
    if (!chosen || !taken) continue;
    const own = project === timeline.project ? timeline : await Timeline.read(project);
    for (const { commit, before, limit } of await findTaken(project.repo, row, taken)) {
      const ends = await own.momentsOf(
        [commit, before].map((each) => ({ commit: each, branch: null, time: row.time })),
      );
      const [from, to] = ends.map((moment) => moment && namedFromOutside(withFilesOnly(moment)));
      if (!from || !to) continue;
      const change = await compare(from, to, chosen);
      const all = only(
        change.all,
        (path, file) => !!file.from && (!limit || limit.has(path.slice(project.prefix.length))),
      );
      const move = { kind: 'other', commit, time: event.time, detail: '' } as const;
      passages.push({
        ...change,
        all: all.map((each) => ({ ...each, holder: from })),
        edits: [],
        move,
        event: lineOfEvent(found),
      });
    }
  }
  return passages;
}

/** Each commit that holds something which the event took, paired with a commit that lacks only that content. */
async function findTaken(
  repo: Clone,
  { staged }: EventRow,
  effects: Effects,
): Promise<{ commit: string; before: string | null; limit?: Set<RawPath> }[]> {
  const { refs, headRef, stash, commit: head } = effects;
  const taken: Awaited<ReturnType<typeof findTaken>> = [];
  for (const { from, to } of refs.filter(({ ref }) => ref !== headRef).slice(0, MOST_REFS_SEARCHED)) {
    const commit = (await readCommit(repo, from && `${from}^{commit}`))?.oid;
    if (commit) taken.push({ commit, before: to ?? (head && (await mergeBase(repo, commit, head))) });
  }
  for (const entry of stash ? entriesOnlyIn(stash.from, stash.to) : [])
    for (const { commit, before = null } of await partsOfStash(repo, entry)) taken.push({ commit, before });
  const files = new Map(effects.files.map(({ path, from }) => [path, from]));
  const limit = new Set(effects.staged.flatMap(({ path, from }) => (isSameEntry(files.get(path), from) ? [] : path)));
  const base = await readCommit(repo, staged);
  return base ? [...taken, { commit: base.oid, before: base.parents[0] ?? null, limit }] : taken;
}

/**
 * The events of this repository alone. It looks up to `MOST_LOOKS` times, since git may be at work, or a session may
 * record the same events meanwhile.
 */
async function readOwn(
  project: Project,
  { looksAtFiles, records }: ListOptions,
): Promise<{ own: FoundEvent[]; snapshot?: Snapshot }> {
  const { repo, clock } = project;
  const { look, events, workLock } = stateOf(repo);
  const stamps = (): string => [look, events.log].map(({ path }) => stampOf(path)).join();
  try {
    if (!looksAtFiles) return { own: eventsInLog(project) };
    await pollUntil(
      () => !workLock.holder(),
      (waitedMs) => waitedMs < SAVE_WAIT_MS,
    );
    for (let count = 1; count <= MOST_LOOKS; count++) {
      const before = stamps();
      const snapshot = await project.snapshot();
      const unrecorded = await findUnrecorded(repo, snapshot, clock.now());
      if (!unrecorded || before !== stamps()) continue;
      if (records && unrecorded.length > 0) await project.save({}).catch(() => {});
      return { own: eventsInLog(project, before === stamps() ? unrecorded : []), snapshot };
    }
    throw busyError('another command is changing the repository', 'run this again once it has finished');
  } catch (error) {
    const { message, hint } = toFailure(error);
    project.warn({ message: `the latest events may be missing: ${message}`, hint });
    return { own: eventsInLog(project) };
  }
}
