import { type PastChange, pastChanges, recordOf, undoable } from '../../files/past-changes.js';
import { filesAt } from '../../files/steps.js';
import { isOpenDatabase } from '../../files/wanted.js';
import { quotedPath, type RawPath } from '../../git/paths.js';
import { shellWord } from '../../platform/shell.js';
import type { Project, RepoOptions } from '../../project/project.js';
import type { UndoRecord } from '../../state/records.js';
import { refusedError } from '../../support/errors.js';
import { someOf } from '../../support/text.js';
import type { Timeline } from '../../timeline/timeline.js';
import { planAndApply } from '../plan.js';
import type { Part } from './apply.js';
import { type FilePlan, planInside, planPart, type RestoreResult, toFilePlan, whileLooking } from './file-plan.js';

export interface UndoOptions extends RepoOptions {
  /** Only tell what would be done. */
  dryRun?: boolean;
}

const MOST_NAMED = 10;

/** Reverses the last restore or revert, even an interrupted one. A second `undo` reverses the first. */
export async function undo(options: UndoOptions): Promise<RestoreResult> {
  return planAndApply(options, planUndo);
}

export function planUndo(project: Project): Promise<FilePlan<RestoreResult>> {
  return whileLooking(project, async (timeline) => {
    const [change] = undoable(pastChanges(project.repo));
    const record = change && recordOf(project.repo, change);
    if (!record) throw refusedError('there is no restore or revert to undo', 'to pick a checkpoint, see: gitbak log');
    const parts = await partsToUndo(timeline, record, change, new Set());
    return toFilePlan({ verb: 'undo', source: record.before, argv: ['undo'] }, parts, {});
  });
}

/** `reached` are the repositories that have a part already: a record also names those inside the ones inside. */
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
  const edited = part.steps.flatMap(({ path, from, alsoHeld }) =>
    from?.oid === alsoHeld?.oid ? [] : quotedPath(path),
  );
  if (edited.length > 0)
    project.warn({
      message: `this also takes out later changes to ${someOf(edited, MOST_NAMED)}, once it has saved them`,
    });

  const parts = [part];
  const planInner = async (inner: Timeline): Promise<Part[]> => {
    const changes = pastChanges(inner.repo);
    // A change that was killed may not have reached it.
    if (!change.isEnded && !changes.some(({ batch }) => batch === change.batch)) return [];
    const last = changes.at(-1)?.batch === change.batch ? changes.at(-1) : undoable(changes)[0];
    const own = last?.batch === change.batch && recordOf(inner.repo, last);
    if (own) return partsToUndo(inner, own, change, reached);
    throw refusedError('its last restore is not this one');
  };
  for (const path of (record.nested ?? []).toSorted()) {
    if (reached.size < reached.add(project.prefix + path).size)
      parts.push(...(await planInside(part, path, planInner)));
  }
  return parts;
}
