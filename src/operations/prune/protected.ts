// What retention cannot tell from a checkpoint alone: that work was lost after it, or that another names it.

import { dirname } from 'node:path';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { pastChanges } from '../../files/past-changes.js';
import { holdsRepository } from '../../git/paths.js';
import { Project } from '../../project/project.js';
import { stateOf } from '../../state/state.js';
import { inBatches } from '../../support/async.js';
import type { Ends } from '../../timeline/change.js';
import { findLostWork } from '../../timeline/lost-work.js';
import type { Timeline } from '../../timeline/timeline.js';
import type { Verdict } from './retention.js';

/** A loss shows only between neighbours, so each pair is judged before either of the two goes, and then never again. */
export async function judgeLosses(
  timeline: Timeline,
  checkpoints: readonly Checkpoint[],
  verdicts: readonly Verdict[],
): Promise<Map<string, boolean>> {
  const { repo } = timeline;
  const known = new Map(stateOf(repo).losses.read()?.verdicts);
  for (const { rows } of pastChanges(repo)) for (const { before } of rows) known.set(before, true);
  const staying = new Set(verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? checkpoint.id : [])));
  const next = new Map<string | null, Checkpoint>();
  const neighbours = checkpoints.flatMap((earlier) => {
    const later = next.get(earlier.workTree);
    next.set(earlier.workTree, earlier);
    return later && !known.has(earlier.id) && !(staying.has(earlier.id) && staying.has(later.id))
      ? [earlier, later]
      : [];
  });
  const pairs = [...inBatches(await timeline.momentsOf(neighbours), 2)] as unknown as Ends[];
  const lost = await findLostWork(pairs);
  return new Map([...known, ...pairs.map(([{ when }]) => [when, lost.has(when)] as const)]);
}

/** The ids among the `doomed` that hold lost work. The newest has no neighbour but the present. */
export async function findLastCopies(
  timeline: Timeline,
  checkpoints: readonly Checkpoint[],
  doomed: readonly Checkpoint[],
  losses: ReadonlyMap<string, boolean>,
): Promise<string[]> {
  const { project, repo } = timeline;
  const newest = checkpoints.find(({ workTree }) => (workTree ?? repo.workTreeId) === repo.workTreeId);
  const isLostNow = async (checkpoint: Checkpoint): Promise<boolean> =>
    (await findLostWork([[await timeline.momentOf(checkpoint), await timeline.present()]])).size > 0;
  const isNewestLost =
    newest && doomed.some(({ id }) => id === newest.id) && (await isLostNow(newest).finally(() => project.endLook()));
  return doomed.flatMap(({ id }) => (losses.get(id) || (isNewestLost && id === newest.id) ? id : []));
}

/** The checkpoints that those of the repository around this one name, each as its id and its time. */
export async function referredToFromOutside({ repo }: Project): Promise<Set<string>> {
  let around = dirname(repo.root);
  while (!holdsRepository(around, '') && around !== dirname(around)) around = dirname(around);
  if (around === repo.root || !holdsRepository(around, '')) return new Set();
  // One that git refuses, such as another user's, has no checkpoints of these files.
  const outer = await Project.open({ ...repo.git.access, repoPath: around }).catch(() => undefined);
  const catalog = await outer?.catalog();
  const checkpoints = (await catalog?.load(catalog.ownRefs())) ?? [];
  // By time and not by path, since it may have been moved.
  return new Set(checkpoints.flatMap(({ nested = [] }) => nested.map(({ id, time }) => `${id} ${time}`)));
}
