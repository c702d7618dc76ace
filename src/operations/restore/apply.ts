// The one path that changes the user's files. Whatever can fail, in any repository, comes before the first file is touched.

import { readFileSync, statSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { refuseWhileCommitting } from '../../checkpoint/branch/user-commit.js';
import type { Checkpointer } from '../../checkpoint/checkpointer.js';
import { recordedEvents } from '../../checkpoint/events/log.js';
import { noteWritten } from '../../checkpoint/events/look.js';
import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import { privatePermissions } from '../../checkpoint/store/history.js';
import { applySteps } from '../../files/apply.js';
import { recordSteps, stepsForGit, useOriginals } from '../../files/originals.js';
import {
  noteChange,
  noteEnds,
  type PastChange,
  pastChanges,
  recordOf,
  tidyPastChanges,
  undoable,
} from '../../files/past-changes.js';
import {
  attributesFor,
  type CheckedSteps,
  checkObjectsExist,
  checkSteps,
  filesAt,
  kindOnDisk,
  permissionsOfPrivate,
  type Step,
} from '../../files/steps.js';
import { storingInVault } from '../../git/bare.js';
import { exactPattern } from '../../git/ignore-rules.js';
import { checkOutFiles } from '../../git/index/scratch-index.js';
import { findConverted } from '../../git/index/status.js';
import type { CommitLine } from '../../git/objects/commit.js';
import { type Entry, isSameEntry } from '../../git/objects/entry.js';
import { pointersWarning } from '../../git/objects/lfs-filter.js';
import { writeObjects } from '../../git/objects/loose.js';
import { onDisk, quotedPath, type RawPath, toText } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { uniqueName } from '../../platform/files.js';
import { HELD_OPEN } from '../../platform/held.js';
import type { Project } from '../../project/project.js';
import type { FileChangeRow, UndoRecord } from '../../state/records.js';
import { holdsHidden, stateOf } from '../../state/state.js';
import { allInOrder } from '../../support/async.js';
import { pluck } from '../../support/lists.js';
import { someOf } from '../../support/text.js';
import type { Present } from '../../timeline/timeline.js';
import { type ApplyOptions, Outdated } from '../plan.js';
import type { OwnChange } from './own-event.js';
import { noteOwnEvents } from './own-event.js';
import { secureReplaced } from './secure.js';

/** One repository's share of a plan. Its paths start at that repository. */
export interface Part extends CheckedSteps {
  project: Project;
  /** Its objects can be read only while the plan is made. */
  present: Present;
  /** The steps before they were checked, and what the present held at their paths. */
  wanted: Map<RawPath, Step>;
  seen: Map<RawPath, Entry | null>;
  /** The private files that may change. They are saved first, whatever the settings say. */
  privatePaths: readonly RawPath[];
  uncovered: Map<RawPath, string>;
  /** Open databases that were asked for by name. Even if such a file is as it was, its journal may hold other rows. */
  databases: RawPath[];
  commits: CommitLine[];
}

export interface Intent extends OwnChange, Pick<UndoRecord, 'argv' | 'tried'> {
  /** It restores every file, so no earlier change is left half done. */
  isWhole?: boolean;
  /** The caller holds the work tree's lock already. */
  isLocked?: boolean;
}

/** A part that has been saved, and whose new files wait in `staging`. */
interface Ready {
  part: Part;
  snapshot: Snapshot;
  checkpointer: Checkpointer;
  staging: string;
  /** When its files began to be saved. */
  sinceNs: bigint;
  row: Pick<FileChangeRow, 'before' | 'folder'>;
  record: UndoRecord;
  heldOpen: Set<RawPath>;
}

const MOST_NAMED = 5;

/** Gives the id of the checkpoint that holds the whole project as it was. Adds to each part's `blocked`. */
export async function applyParts(intent: Intent, parts: readonly Part[], manner: ApplyOptions): Promise<string | null> {
  const [top, ...inside] = parts as [Part, ...Part[]];
  const { repo } = top.project;
  const changing = [top, ...inside.filter(({ steps }) => steps.length > 0)];
  const isEmpty = changing.length === 1 && top.steps.length === 0 && !intent.git;
  if (isEmpty && pastChanges(repo).every(({ isEnded }) => isEnded)) return null;

  // Save each repository before locking the next: its checkpoint also saves the repositories inside it.
  const prepareFrom = (ready: Ready[]): Promise<string | null> => {
    const part = changing[ready.length];
    manner.onStage?.(part ? 'saving' : 'writing');
    if (!part) return write(intent, parts, ready);
    const work = (): Promise<string | null> => {
      if (!intent.isLocked) refuseWhileCommitting(part.project.repo);
      if (isEmpty) return write(intent, parts, []);
      const own = part === top ? intent : { verb: intent.verb, source: intent.source };
      return stateOf(part.project.repo).withScratchFolder('restore', async (staging) =>
        prepareFrom([...ready, await prepare(own, part, staging, manner)]),
      );
    };
    return intent.isLocked ? work() : part.project.change(work);
  };
  return prepareFrom([]);
}

async function prepare(
  { verb, source, argv, tried, git }: Intent,
  part: Part,
  staging: string,
  manner: ApplyOptions,
): Promise<Ready> {
  const { project, blocked } = part;
  const { repo } = project;
  const state = stateOf(repo);
  const checkpointer = await safetyCheckpointer(part);
  const sinceNs = statSync(staging, { bigint: true }).mtimeNs;
  const { focus } = part.present.timeline;
  // Read afresh every file that is about to change.
  const snapshot = await focus.scan((suspects) => checkpointer.scan(suspects), pluck(part.steps, 'path'));
  const changed = await findChanged(part, snapshot);
  if (changed.size > 0 && !manner.leavesChanged)
    throw new Outdated(
      someOf(
        [...changed.keys()].map((path) => quotedPath(project.prefix + path)),
        MOST_NAMED,
      ),
    );
  await git?.prepare(snapshot);
  for (const [path, why] of changed) blocked.set(path, why);
  for (const { path, exact } of part.steps)
    if (exact && changed.has(path)) blocked.set(exact.origin, changed.get(path) ?? '');
  const steps = part.steps.filter(({ path }) => !blocked.has(path));

  // A blob may be of a private file, which the clone must never hold.
  await writeObjects(
    storingInVault(repo) ?? repo,
    steps.flatMap(({ blob }) => blob ?? []),
  );

  const scratch = {
    folder: staging,
    attributes: await attributesFor(snapshot, steps),
    index: await state.scratchPath('index'),
  };
  const paths = pluck(steps, 'path');
  const fromGit = stepsForGit(repo, steps);
  const [, large, converted] = await allInOrder([
    checkObjectsExist(repo, fromGit, source),
    checkOutFiles(repo, snapshot.config, new Map(fromGit.map(({ path, to }) => [path, to])), scratch),
    findConverted(repo, snapshot.config, paths),
  ]);
  useOriginals(repo, steps, staging);
  project.warn(pointersWarning(staging, large));
  await secureReplaced(repo, snapshot, steps);
  const label =
    verb === 'undo'
      ? 'before undo'
      : `before ${{ restore: 'restoring', revert: 'reverting', 'event undo': 'undoing' }[verb]} ${source}`;
  const { id: before } = await checkpointer.hold(snapshot, { label, reason: 'restore' });
  project.warn(await project.vault.update());

  const [folder, heldOpen] = [state.makeOriginalsFolder(), new Set<RawPath>()];
  const recorded = recordSteps(repo, steps, { folder, converted }, heldOpen);
  for (const path of heldOpen) blocked.set(path, HELD_OPEN);
  for (const path of blocked.keys()) if (snapshot.skips.get(path)?.isHeldOpen) heldOpen.add(path);
  const isPrivate = (path: RawPath): boolean =>
    part.privatePaths.includes(path) || !!snapshot.private?.entries.has(path);
  const record = {
    source,
    before,
    steps: recorded,
    private: paths.filter(isPrivate),
    argv,
    tried,
  };
  return { part, snapshot, checkpointer, staging, sinceNs, row: { before, folder }, record, heldOpen };
}

/**
 * Saves the files before they change. The checkpoint joins the latest session, so that checkpoint numbers keep their
 * meaning.
 */
async function safetyCheckpointer({ project, privatePaths }: Part): Promise<Checkpointer> {
  const { repo } = project;
  // Reading a record that a newer gitbak wrote throws. Find that out now, before anything changes.
  for (const change of undoable(pastChanges(repo))) recordOf(repo, change);
  await project.prepareVault();
  const catalog = await project.catalog();
  const latest = await catalog.newest();
  const isHidden = repo.vault && holdsHidden(repo.vault) && catalog.refWithId(latest?.id ?? '')?.isInVaultOnly;
  const given = { hidden: isHidden || undefined, private: privatePaths.map((path) => exactPattern(toText(path))) };
  const checkpointer = await project.checkpointer(catalog, latest?.session, given);
  checkpointer.skipNumbersUpTo(latest?.number ?? 0);
  return checkpointer;
}

/** The paths at which a step can no longer do just what was planned, and why. */
async function findChanged(
  { project: { repo }, steps, wanted, seen }: Part,
  snapshot: Snapshot,
): Promise<Map<RawPath, string>> {
  const now = await filesAt(snapshot, steps);
  const again = await checkSteps(
    repo,
    snapshot,
    steps.map((step) => ({ ...step, from: wanted.get(step.path)?.from ?? null })),
  );
  const possible = new Map(again.steps.map((step) => [step.path, step]));
  const isAsPlanned = ({ path, from, exact }: Step): boolean =>
    possible.has(path) &&
    isSameEntry(possible.get(path)?.from, from) &&
    isSameEntry(now.get(path), seen.get(path)) &&
    (!exact ||
      (kindOnDisk(repo, exact.origin) === 'file' && exact.basis.equals(readFileSync(onDisk(repo.root, exact.origin)))));
  return new Map(
    steps.flatMap((step) =>
      isAsPlanned(step) ? [] : [[step.path, again.blocked.get(step.path) ?? 'it has changed since the preview']],
    ),
  );
}

/** Until its end is noted, a change counts as cut short. */
async function write(intent: Intent, parts: readonly Part[], ready: readonly Ready[]): Promise<string | null> {
  const { project } = parts[0] as Part;
  const { verb } = intent;
  const [batch, ...overtaken] = batchesOf(project.repo, intent);
  const prefixes = ready.map(({ part }) => part.project.prefix);
  for (const { part, row, record } of ready) {
    const { repo, prefix } = part.project;
    const inside = prefixes.filter((each) => each !== prefix && each.startsWith(prefix));
    Object.assign(record, { batch, nested: inside.map((each) => each.slice(prefix.length, -1)) });
    await noteChange(repo, { verb, time: project.clock.now(), batch, pid: process.pid, ...row }, record);
  }

  await noteOwnEvents(
    intent,
    batch,
    ready.map((each) => ({ ...each, project: each.part.project })),
  );
  const [top] = ready;
  if (top) await intent.git?.apply(top.snapshot);
  const isHeldUp = ready.length > 0 ? ready.map(changeFiles).includes(false) : parts.some(hasFileHeldOpen);
  if (intent.git) await top?.checkpointer.take({}, { isOwnDoing: true });
  // If an undo had to leave a file, do not note its end. The record that it reverses has that file's only exact copy,
  // and must stay for another run.
  if (verb === 'undo' && isHeldUp) {
    project.warn({ message: 'the undo is not finished', hint: 'once the cause is gone, finish it with: gitbak undo' });
  } else {
    for (const part of parts) await noteEnds(part.project.repo, [batch, ...overtaken]);
    for (const { part } of ready) tidyPastChanges(part.project.repo);
  }
  return ready[0]?.row.before ?? null;
}

/**
 * This change's batch, followed by the batches of the earlier changes that it overtakes, which then count as ended. A
 * run that finishes an interrupted change reuses its batch.
 */
function batchesOf(repo: Clone, { verb, source, argv, isWhole, undoes }: Intent): [string, ...string[]] {
  const earlier = pastChanges(repo);
  const isResumed = (change: PastChange): boolean => {
    const record = !change.isEnded && change.verb === verb ? recordOf(repo, change) : undefined;
    return record?.source === source && isDeepStrictEqual(record.argv, argv);
  };
  const overtaken = isWhole ? earlier : verb === 'undo' ? undoable(earlier) : [];
  const undone = recordedEvents(repo).flatMap(({ number, batch }) => (number === undoes && batch) || []);
  return [earlier.findLast(isResumed)?.batch ?? uniqueName(), ...pluck(overtaken, 'batch'), ...undone];
}

/** Returns whether every file could be changed. */
function changeFiles({ part, staging, sinceNs, row, record, heldOpen }: Ready): boolean {
  const { repo } = part.project;
  const open = part.steps.filter(({ path }) => !part.blocked.has(path));
  const failed = applySteps(repo.root, staging, withPrivatePermissions(part, open), sinceNs);
  for (const [path, why] of failed) part.blocked.set(path, why);
  const steps = record.steps.filter(({ path }) => !failed.has(path));
  const file = stateOf(repo).undoRecordIn(row.folder);
  if (failed.size > 0) file.write({ ...record, steps });
  noteWritten(
    repo,
    steps.map(({ path, to }) => [path, to, record.private?.includes(path) ?? false]),
  );
  return failed.size + heldOpen.size === 0;
}

function hasFileHeldOpen({ present, blocked }: Part): boolean {
  return [...blocked.keys()].some((path) => present.snapshot.skips.get(path)?.isHeldOpen);
}

/** git stores no permissions, so a deleted private file would come back readable by all. */
function withPrivatePermissions({ project, privatePaths }: Part, steps: Step[]): Step[] {
  if (privatePaths.length === 0) return steps;
  const [seen, isPrivate] = [privatePermissions(project.repo), new Set(privatePaths)];
  return steps.map((step) =>
    step.from || !isPrivate.has(step.path)
      ? step
      : { ...step, permissions: step.permissions ?? permissionsOfPrivate(step.to, seen.get(step.path)) },
  );
}
