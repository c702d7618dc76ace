// A file goes back if it is as the event left it, and is merged if it has been edited since.

import { eventId } from '../../checkpoint/events/log.js';
import { hasBytesOf } from '../../files/lines.js';
import { withExactCopies } from '../../files/past-changes.js';
import { leavingConflicts, reverse } from '../../files/reverse.js';
import type { Step } from '../../files/steps.js';
import { FORGOTTEN, filesAt } from '../../files/steps.js';
import { isInOpenDatabase } from '../../files/wanted.js';
import { readCommit } from '../../git/history.js';
import { blobsOf } from '../../git/line-counts.js';
import { isSameEntry } from '../../git/objects/entry.js';
import { sizesOf } from '../../git/objects/objects.js';
import type { RawPath } from '../../git/paths.js';
import { isWithin, toText } from '../../git/paths.js';
import type { Effects, EventRow, PathEffect } from '../../state/event-records.js';
import { forgottenPaths } from '../../state/state.js';
import type { Present, Timeline } from '../../timeline/timeline.js';
import type { ConflictOptions } from '../plan.js';
import type { Part } from '../restore/apply.js';
import { keepRestOrWarn, planPart } from '../restore/file-plan.js';

/** Plans the event's files in one repository. Adds the files in conflict to `conflicts`. */
export async function partOfEvent(
  timeline: Timeline,
  row: EventRow,
  effects: Effects,
  { conflictMarkers, skipConflicts }: ConflictOptions,
  conflicts: string[],
): Promise<Part> {
  const { repo, prefix } = timeline.project;
  const merged = new Set<RawPath>();
  const wanted = async ({ snapshot }: Present): Promise<Step[]> => {
    const [now, forgotten] = [await filesAt(snapshot, effects.files), forgottenPaths(repo)];
    const open = effects.files.filter(({ path, from }) => !isSameEntry(now.get(path), from));
    const stored = await sizesOf(snapshot.store, open.flatMap(blobsOf));
    const [steps, edited]: [Step[], PathEffect[]] = [[], []];
    for (const effect of open) {
      const { path, from, to, committed } = effect;
      const step = { path, from: now.get(path) ?? null, to: from, alsoHeld: to };
      const isAsLeft =
        isSameEntry(step.from, to) ||
        (step.from?.mode === to?.mode && hasBytesOf(repo, path, to)) ||
        (committed !== undefined && isSameEntry(step.from, committed));
      if (forgotten.some((each) => isWithin(path, each)) && !isSameEntry(from, committed))
        steps.push({ ...step, objection: FORGOTTEN });
      else if (from && !stored.has(from.oid))
        steps.push({ ...step, objection: 'the checkpoint that held its earlier version was pruned' });
      // The snapshot lacks a skipped file's content, so it cannot be merged. `checkSteps` keeps that file from being
      // lost.
      else if (isAsLeft || snapshot.skips.has(path)) steps.push(step);
      else
        edited.push({ ...effect, to: to ? (stored.has(to.oid) ? to : null) : (!effects.headRef && committed) || null });
    }
    const tree = (await readCommit(repo, effects.commit))?.tree ?? snapshot.tree.oid;
    const reversed =
      edited.length > 0
        ? await reverse(snapshot, [{ tree, changes: edited }], `before ${eventId(row.number)}`)
        : { steps: [], conflicts: [] as string[] };
    if (!skipConflicts) conflicts.push(...reversed.conflicts.map((path) => toText(prefix) + path));
    const objection = 'later edits conflict; to get both versions in the file, add --conflict-markers';
    const planned = conflictMarkers && !skipConflicts ? reversed.steps : leavingConflicts(reversed, objection);
    for (const step of planned.filter(({ path }) => !steps.some((each) => each.path === path))) {
      merged.add(step.path);
      steps.push(step);
    }
    const exact = withExactCopies({ timeline, when: row.checkpoint ?? '' }, steps);
    return exact.map((step) =>
      isInOpenDatabase(repo.root, step.path)
        ? { objection: 'it belongs to a database that may be open; close the database first', ...step }
        : step,
    );
  };
  const part = await planPart(timeline, effects.private, wanted);
  await keepRestOrWarn({ ...part, steps: part.steps.filter(({ path }) => merged.has(path)) });
  return part;
}
