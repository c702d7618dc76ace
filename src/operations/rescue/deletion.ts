// Where the deletion of a project began. A watcher may have saved it half deleted, any number of times.

import { lastStashTime } from '../../checkpoint/events/log.js';
import { commitId } from '../../checkpoint/store/format.js';
import type { TreeChange } from '../../git/diff.js';
import { diffTrees, pairMoves } from '../../git/diff.js';
import { withKeptSettings } from '../../git/mirror.js';
import type { Entry } from '../../git/objects/entry.js';
import { SUBMODULE } from '../../git/objects/entry.js';
import { Trees } from '../../git/objects/tree.js';
import type { RawPath } from '../../git/paths.js';
import { affectsOtherPaths } from '../../git/paths.js';
import type { Vault } from '../../git/stores.js';
import { pluck } from '../../support/lists.js';
import { MINUTE } from '../../support/units.js';
import type { PastState } from './states.js';

export interface Deletion {
  /** The last state before the deletion. */
  before: PastState;
  /** The states since, newest first. */
  since: PastState[];
  /** Each file in the last version that it had. */
  files: Map<RawPath, Entry>;
}

interface StateChange {
  from: PastState;
  to: PastState;
  removals: TreeChange[];
  /** Files were edited or added as well. */
  hasWork: boolean;
  /** It has work, and too few files were deleted for it to be the start of the project's deletion. */
  isEveryday?: boolean;
}

// Among edits, removals count as part of the project's deletion only if they follow each other this closely.
const LONGEST_GAP_MS = 2 * MINUTE;
const LEAST_SHARE = 0.25;
const MOST_SHARE = 0.75;
const MANY_FILES = 10;
const MOST_STEPS_OF_WORK = 30;

/**
 * Undefined if the last removals look like everyday work. `left` is the number of files at the end. If the project
 * `wasSeenGoing`, even one removed file counts as the start of its deletion.
 */
export async function findDeletion(
  vault: Vault,
  states: readonly PastState[],
  left: number,
  wasSeenGoing: boolean,
): Promise<Deletion | undefined> {
  const all = await lastSteps(vault, states);
  const end = all.findIndex(({ isEveryday }) => isEveryday);
  // A program may go on writing while the project goes. Then only the loss of nearly all files tells.
  const gone = filesOf(all).size;
  const isNearlyAll = gone >= MANY_FILES && gone >= MOST_SHARE * (left + gone);
  // Files that were removed during everyday work, before the deletion began, are no part of it.
  const first = all.findLastIndex(({ removals, isEveryday }) => removals.length > 0 && !isEveryday);
  const steps = all.slice(0, isNearlyAll ? first + 1 : end === -1 ? undefined : end);
  const { size } = filesOf(steps);
  const isMuch = size >= MANY_FILES || left === 0 || (size > 1 && size >= LEAST_SHARE * (left + size));
  const firstWork = steps.findIndex(({ hasWork }) => hasWork);
  const taken = isMuch ? steps : wasSeenGoing ? steps.slice(0, firstWork === -1 ? undefined : firstWork) : [];
  const row = taken.slice(0, taken.findLastIndex(({ removals }) => removals.length > 0) + 1);
  const before = row.at(-1)?.from;
  return before && { before, since: pluck(row, 'to'), files: filesOf(row) };
}

/** Newest first, as far back as they may be part of a deletion. */
async function lastSteps(vault: Vault, states: readonly PastState[]): Promise<StateChange[]> {
  const stashedAt = lastStashTime(withKeptSettings(vault));
  const steps: StateChange[] = [];
  for (const [index, to] of states.entries()) {
    const [later, earlier, [base = null]] = [states[index - 1], states[index + 1], to.heads];
    if (to.checkpoint && to.checkpoint.label !== null && to.checkpoint.reason === null) break;
    // What `git stash -u` has taken is in the stash.
    if (earlier && stashedAt >= earlier.time && stashedAt <= to.time) break;
    const follows = !!earlier?.heads.includes(base);
    const tree = await new Trees(vault).ofCommit(base).catch(() => undefined);
    const from =
      earlier && follows ? earlier : tree && { ...(earlier ?? to), id: commitId(base), tree, checkpoint: undefined };
    const step = from && (await stepBetween(vault, from, to).catch(() => undefined));
    if (!step) break;
    const isFar = !!later && later.time - to.time > LONGEST_GAP_MS;
    const isPastWork = steps.some(({ isEveryday }) => isEveryday);
    if (isFar && (step.hasWork || isPastWork)) break;
    if (steps.filter(({ hasWork }) => hasWork).length >= MOST_STEPS_OF_WORK) break;
    steps.push({ ...step, isEveryday: step.hasWork && step.removals.length < (follows ? 2 : MANY_FILES) });
    if (!follows) break;
  }
  return steps;
}

async function stepBetween(vault: Vault, from: PastState, to: PastState): Promise<StateChange> {
  const changes = [
    ...(await diffTrees(vault, from.tree, to.tree)),
    ...(await diffTrees(vault, from.privateTree, to.privateTree)),
  ].filter((change) => (change.to ?? change.from)?.mode !== SUBMODULE);
  const removals = removalsAmong(changes);
  // Once the ignore rules have gone, ignored files look new.
  const hasLostRules = to.patterns < from.patterns || removals.some(({ path }) => affectsOtherPaths(path));
  return { from, to, removals, hasWork: changes.some((change) => change.to && (change.from || !hasLostRules)) };
}

function filesOf(steps: readonly StateChange[]): Map<RawPath, Entry> {
  const removals = steps.flatMap(({ removals }) => removals).reverse();
  return new Map(removals.flatMap(({ path, from }) => (from ? [[path, from]] : [])));
}

/** The removals that are not moves. */
function removalsAmong(changes: readonly TreeChange[]): TreeChange[] {
  const removals = changes.filter(({ to }) => !to);
  const moves = pairMoves(changes);
  // If more files with the same content went than came, nothing tells which were moved, so all count as removed.
  const gone = new Set(removals.flatMap((change) => (moves.has(change) ? [] : change.from?.oid)));
  return removals.filter(({ from }) => gone.has(from?.oid));
}
