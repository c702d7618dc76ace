// What retention cannot tell from a checkpoint alone: that work was lost after it, or that an outer checkpoint names
// it.

import { dirname } from 'node:path';
import { recordedEvents } from '../../checkpoint/events/log.js';
import { type Checkpoint, isFetchedSession } from '../../checkpoint/store/format.js';
import { pastChanges } from '../../files/past-changes.js';
import { rootOfWorkTree } from '../../git/git-dir.js';
import { holdsRepository } from '../../git/paths.js';
import type { Project } from '../../project/project.js';
import { stateOf } from '../../state/state.js';
import { ifGitSaysNo } from '../../support/errors.js';
import { collect, inBatches, pluck } from '../../support/lists.js';
import type { Ends } from '../../timeline/change.js';
import { findLostWork } from '../../timeline/lost-work.js';
import { Timeline } from '../../timeline/timeline.js';

/**
 * Whether work was lost after each checkpoint, by id. A loss shows only between neighbours, so each pair is judged
 * before either of the two goes.
 */
export async function judgeLosses(
  timeline: Timeline,
  checkpoints: readonly Checkpoint[],
  mayGo: (id: string) => boolean,
): Promise<Map<string, boolean>> {
  const { repo } = timeline;
  const known = new Map(stateOf(repo).losses.read()?.verdicts);
  for (const { rows } of pastChanges(repo)) for (const { before } of rows) known.set(before, true);

  for (const { checkpoint } of recordedEvents(repo)) if (checkpoint) known.set(checkpoint, true);
  const next = new Map<string | null, Checkpoint>();
  const neighbours = checkpoints.flatMap((earlier) => {
    const later = next.get(earlier.workTree);
    next.set(earlier.workTree, earlier);
    return later && !known.has(earlier.id) && (mayGo(earlier.id) || mayGo(later.id)) ? [earlier, later] : [];
  });
  const pairs = [...inBatches(await timeline.momentsOf(neighbours), 2)] as unknown as Ends[];
  const lost = await findLostWork(pairs);
  return new Map([...known, ...pairs.map(([{ when }]) => [when, lost.has(when)] as const)]);
}

/**
 * The verdicts that still hold once the `doomed` are gone. If a doomed checkpoint holds lost work, the checkpoint
 * before it may now be the last copy, and must be judged again.
 */
export function lossesStillValid(
  losses: ReadonlyMap<string, boolean>,
  checkpoints: readonly Checkpoint[],
  doomed: ReadonlySet<string>,
): Map<string, boolean> {
  const [valid, exposed] = [new Map(losses), new Set<string | null>()];
  for (const { id, workTree } of checkpoints) {
    if (doomed.has(id) && losses.get(id)) exposed.add(workTree);
    if (!doomed.has(id) && exposed.delete(workTree) && !losses.get(id)) valid.delete(id);
  }
  return valid;
}

/**
 * The ids among the `doomed` that hold lost work. A work tree's newest checkpoint is compared with its present files.
 */
export async function findLastCopies(
  timeline: Timeline,
  doomed: readonly Checkpoint[],
  losses: ReadonlyMap<string, boolean>,
): Promise<string[]> {
  const ids = new Set(pluck(doomed, 'id'));
  const all = pluck(await collect(timeline.catalog.withRefs(true)), 'checkpoint').filter(
    ({ session }) => !isFetchedSession(session),
  );
  const lost = new Map([
    ...(await judgeLosses(timeline, all, (id) => ids.has(id) && !losses.has(id))),
    ...[...losses].filter(([, isLoss]) => isLoss),
  ]);
  for (const newest of new Map(all.toReversed().map((each) => [each.workTree, each])).values())
    if (ids.has(newest.id) && (await isLostNow(timeline, newest))) lost.set(newest.id, true);
  return [...ids].filter((id) => lost.get(id));
}

/** If the checkpoint's work tree was removed, compares the checkpoint with the commit that it was taken on. */
async function isLostNow(here: Timeline, checkpoint: Checkpoint): Promise<boolean> {
  const { repo } = here;
  const id = checkpoint.workTree ?? repo.workTreeId;
  const root = rootOfWorkTree(repo, id);
  const timeline = id === repo.workTreeId || !root ? here : await Timeline.read(await here.project.openOther(root));
  try {
    const later = await (root ? timeline.present() : timeline.momentOf({ commit: checkpoint.parent, branch: null }));
    return (await findLostWork([[await timeline.momentOf(checkpoint), later]])).size > 0;
  } catch {
    return true;
  } finally {
    await timeline.project.endLook();
  }
}

/** The checkpoints that are named by a checkpoint of the repository around this one, each as its id and its time. */
export async function referredToFromOutside(project: Project): Promise<Set<string>> {
  const { repo } = project;
  let around = dirname(repo.root);
  while (!holdsRepository(around, '') && around !== dirname(around)) around = dirname(around);
  if (around === repo.root || !holdsRepository(around, '')) return new Set();
  // An outer repository that git refuses, such as another user's, has no checkpoints of these files.
  const outer = await project.openOther(around).catch(ifGitSaysNo(undefined));
  const catalog = await outer?.catalog();
  const checkpoints = (await catalog?.load(catalog.ownRefs())) ?? [];
  // Match by time and not by path, since this repository may have been moved.
  return new Set(checkpoints.flatMap(({ nested = [] }) => nested.map(({ id, time }) => `${id} ${time}`)));
}
