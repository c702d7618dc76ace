import { hasBytesOf } from '../../files/lines.js';
import { cutShortWarning, type PastChange, pastChanges, recordOf, undoable } from '../../files/past-changes.js';
import { filesAt } from '../../files/steps.js';
import { isOpenDatabase } from '../../files/wanted.js';
import { quotedPath, type RawPath } from '../../git/paths.js';
import { shellWord } from '../../platform/shell.js';
import { Project, type RepoOptions } from '../../project/project.js';
import type { UndoRecord } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import type { Warning } from '../../support/errors.js';
import { refusedError, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { someOf } from '../../support/text.js';
import { SECOND } from '../../support/units.js';
import type { FoundEvent, ProjectEvent } from '../../timeline/events.js';
import { eventsInLog, findEvent, listEvents, NO_EVENTS_HINT } from '../../timeline/events.js';
import type { Timeline } from '../../timeline/timeline.js';
import { isTurnWhen } from '../../timeline/turns/turns.js';
import type { ApplyOptions, ConflictOptions, Plan, UndoOptions } from '../plan.js';
import { planAndApply } from '../plan.js';
import type { Intent, Part } from '../restore/apply.js';
import {
  type FilePlan,
  planInside,
  planPart,
  toFilePlan,
  warnOfExactCopies,
  whileLooking,
} from '../restore/file-plan.js';
import { findUndoneCommits } from '../restore/undone.js';
import type { UndoResult } from './event.js';
import { isEmptyResult, planEventUndo, withOwnId } from './event.js';
import { planTurnUndo } from './turn.js';

export interface UndoEventOptions extends UndoOptions, ConflictOptions {
  /** An id from `events` or `turns`, `event:last` or `turn:last`. Default: gitbak's own last restore, revert or undo. */
  event?: string;
}

export interface EventsOptions extends RepoOptions {
  /** At most this many. */
  limit?: number;
}

const MOST_NAMED = 10;
const SAME_ACCIDENT_MS = 10 * SECOND;
const NOTHING_TO_UNDO = 'there is no restore or revert to undo';
const PICK_HINT = "to pick a checkpoint or a coding agent's turn, see: gitbak log";

/** Reverses an event, or the last restore or revert, even an interrupted one. A second `undo` reverses the first. */
export async function undo(options: UndoEventOptions): Promise<UndoResult> {
  return planAndApply(options, (project) => planUndoOf(project, options));
}

/** The events that took work away, newest first. If one is not yet recorded, this takes a checkpoint to record it. */
export async function events(options: EventsOptions): Promise<ProjectEvent[]> {
  const project = await Project.open(options);
  const found = await eventsNow(project, { records: true });
  project.warn(await cutShortWarning(project));
  return pluck(found, 'event').slice(0, options.limit);
}

export function eventsNow(project: Project, { records } = { records: false }): Promise<FoundEvent[]> {
  return listEvents(project, { looksAtFiles: true, records }).finally(() => project.endLook());
}

export async function planUndoOf(
  project: Project,
  request: Pick<UndoEventOptions, 'event' | 'dryRun'> & ConflictOptions,
): Promise<Plan<UndoResult>> {
  if (request.event && isTurnWhen(request.event)) return planTurnUndo(project, request.event, request);
  if (/^turn:\w+\.\.turn:\w+$/.test(request.event ?? ''))
    throw usageError(
      'undo takes back one turn at a time, newest first',
      `for the files of a range, run: gitbak revert ${request.event}`,
    );
  if (request.event !== undefined) {
    const all = await eventsNow(project);
    const found = findEvent(all, request.event);
    project.warn(...all.filter((other) => isSameAccident(found, other)).map(({ event }) => stillLost(event)));
    const plan = await planEventUndo(found, request);
    return found.project === project || isEmptyResult(plan.preview) ? plan : savingOuterFirst(project, plan);
  }
  const [change] = undoable(pastChanges(project.repo));
  const own = change && eventsInLog(project).find(({ row }) => row.batch === change.batch);
  if (own && hasChangedGit(own)) return planEventUndo(own, request);
  const open = pluck(await eventsNow(project, { records: !change && !request.dryRun }), 'event').filter(
    ({ isUndone }) => !isUndone,
  );
  const [latest] = open;
  const others = open.length > 1 ? ' (gitbak undo --list has the others)' : '';
  const hint =
    latest &&
    `the latest event is ${latest.id}, ${latest.summary}${others}; to take that back, run: gitbak undo ${shellWord(latest.id)}`;
  if (!change)
    throw refusedError(NOTHING_TO_UNDO, hint ?? (stateOf(project.repo).look.exists ? PICK_HINT : NO_EVENTS_HINT));
  if (own && latest && latest.id !== own.event.id && latest.time > own.event.time)
    project.warn({ message: `this takes back gitbak's own last change, and more has happened since`, hint });
  return withOwnId(project, await planUndoOfFiles(project));
}

/** One command, such as `git reset --recurse-submodules`, leaves an event in each repository that it changes. */
function isSameAccident(one: FoundEvent, other: FoundEvent): boolean {
  const isOpen = !other.event.isUndone && !one.row.batch && !other.row.batch;
  return isOpen && one.project !== other.project && Math.abs(one.row.time - other.row.time) < SAME_ACCIDENT_MS;
}

function stillLost({ id, summary }: ProjectEvent): Warning {
  return {
    message: `this leaves ${id} from the same time: ${summary}`,
    hint: `to take that back too, run: gitbak undo ${shellWord(id)}`,
  };
}

/** Plans the undo of gitbak's last restore, revert or undo, if that changed only files. */
function planUndoOfFiles(project: Project): Promise<FilePlan<UndoResult>> {
  return whileLooking(project, async (timeline) => {
    const [change] = undoable(pastChanges(project.repo));
    const record = change && recordOf(project.repo, change);
    if (!record) throw refusedError(NOTHING_TO_UNDO, PICK_HINT);
    const parts = await partsToUndo(timeline, record, change, new Set());
    const [part] = parts as [Part];
    const [before] = await timeline.withIds([{ id: record.before }]);
    part.commits = before ? await findUndoneCommits(before, part.present.git, part.steps) : [];
    const own = eventsInLog(project).find(({ row }) => row.batch === change.batch);
    if (own && hasChangedGit(own))
      throw refusedError('the last undo changed more than files', `to take it back, run: gitbak undo ${own.event.id}`);
    const intent: Intent = { verb: 'undo', source: record.before, argv: ['undo'], undoes: own?.row.number };
    return toFilePlan(intent, parts, { event: own?.event, branch: part.present.git.branch });
  });
}

/**
 * For an event in a repository inside: first saves the outer project, since the id of an inner checkpoint means nothing
 * to a user who works in the outer one.
 */
function savingOuterFirst(project: Project, plan: Plan<UndoResult>): Plan<UndoResult> {
  return {
    ...plan,
    async apply(manner?: ApplyOptions): Promise<UndoResult> {
      const { checkpoint } = await project.save({ label: `before undoing ${plan.preview.source}`, reason: 'restore' });
      return { ...(await plan.apply(manner)), before: checkpoint?.id ?? null };
    },
  };
}

function hasChangedGit({ effects }: FoundEvent): boolean {
  const { refs = [], staged = [], stash, merge, switched } = effects() ?? {};
  return refs.length + staged.length > 0 || !!(stash ?? merge ?? switched);
}

/**
 * `reached` are the repositories that have a part already. A record names the repositories inside at every depth, so a
 * deep one comes up twice.
 */
async function partsToUndo(
  timeline: Timeline,
  record: UndoRecord,
  change: PastChange,
  reached: Set<RawPath>,
): Promise<Part[]> {
  const { repo, project } = timeline;
  const open = record.steps.find(({ path }) => isOpenDatabase(repo.root, path));
  if (open) {
    const message = `${quotedPath(open.path)} has a database's journal beside it, and changing it while it is open corrupts it`;
    throw refusedError(
      message,
      `close it and undo again, or take back all else with: gitbak restore ${shellWord(record.before)}`,
    );
  }
  const part = await planPart(timeline, record.private ?? [], async ({ snapshot }) => {
    const present = await filesAt(snapshot, record.steps);
    return record.steps.map(({ path, from, to, ...kept }) => ({
      path,
      from: present.get(path) ?? null,
      to: from,
      alsoHeld: to,
      ...kept,
    }));
  });
  warnOfExactCopies(part, record.before, []);
  const edited = part.steps.flatMap(({ path, from, alsoHeld }) =>
    from?.oid === alsoHeld?.oid || hasBytesOf(repo, path, alsoHeld) ? [] : quotedPath(path),
  );
  if (edited.length > 0)
    project.warn({
      message: `this also takes out later changes to ${someOf(edited, MOST_NAMED)}, once it has saved them`,
    });

  const parts = [part];
  const planInner = async (inner: Timeline): Promise<Part[]> => {
    const changes = pastChanges(inner.repo);
    // A change that was killed may not have reached this repository.
    if (!change.isEnded && !changes.some(({ batch }) => batch === change.batch)) return [];
    const last = changes.at(-1)?.batch === change.batch ? changes.at(-1) : undoable(changes)[0];
    const own = last?.batch === change.batch && recordOf(inner.repo, last);
    if (own) return partsToUndo(inner, own, change, reached);
    throw refusedError('its last restore is not the one being undone');
  };
  for (const path of (record.nested ?? []).toSorted()) {
    if (reached.size < reached.add(project.prefix + path).size)
      parts.push(...(await planInside(part, path, planInner)));
  }
  return parts;
}
