// Takes changes out of the present files, by a three-way merge that touches no file and no index.

import { existsSync } from 'node:fs';
import type { Snapshot } from '../checkpoint/scan/snapshot.js';
import { diffTrees, findRenames, type TreeChange } from '../git/diff.js';
import { mergeTrees } from '../git/merge.js';
import type { Changes } from '../git/objects/entry.js';
import { isSameEntry } from '../git/objects/entry.js';
import { isPointer } from '../git/objects/lfs.js';
import { loosePath, writeObjects } from '../git/objects/loose.js';
import { makeObject, readObjects } from '../git/objects/objects.js';
import { Trees } from '../git/objects/tree.js';
import { isWithin, type RawPath, toRawPath, toText } from '../git/paths.js';
import type { Repository } from '../git/stores.js';
import { withScratchFolderFor } from '../state/state.js';
import { pluck } from '../support/lists.js';
import type { Step } from './steps.js';

export interface Reversal {
  /** The tree that the changes led to. */
  tree: string;
  changes: readonly TreeChange[];
}

export interface Reversed {
  /**
   * A file in conflict has a step that writes markers. Where markers cannot show the conflict, its step has an
   * objection.
   */
  steps: Step[];
  conflicts: string[];
  /** The new path of each file that the steps move, by its old path. */
  moves: Map<RawPath, RawPath>;
  /** Pairs of names that one file has had. */
  aliases: [RawPath, RawPath][];
}

const UNMARKABLE = 'its conflict cannot be shown by markers';

/**
 * `snapshot` must come from a look, since the merges write to its store. Give the `reversals` newest first. `label` is
 * what conflict markers call the side without the changes.
 */
export async function reverse(snapshot: Snapshot, reversals: readonly Reversal[], label: string): Promise<Reversed> {
  const scratch = snapshot.store;
  const trees = new Trees(scratch);
  const edit = async (root: string, edits: Changes): Promise<string> => {
    const { oid, objects } = await trees.edit(root, edits);
    await writeObjects(scratch, objects);
    return oid;
  };
  // Private files are in none of the trees yet.
  const present = await edit(snapshot.tree.oid, snapshot.private?.entries ?? new Map());
  const [conflicts, names, aliases] = [new Set<string>(), new Map<string, string>(), [] as Reversed['aliases']];
  let ours = present;
  for (const { tree, changes } of await joinConsecutive(trees, reversals)) {
    const base = await edit(tree, new Map(changes.map(({ path, to }) => [path, to])));
    const theirs = await edit(base, new Map(changes.map(({ path, from }) => [path, from])));
    const merged = await withScratchFolderFor(scratch, 'merge', (folder) =>
      mergeTrees(scratch, { base, ours, theirs }, snapshot.config, folder),
    );
    for (const side of [ours, theirs])
      for (const pair of await findRenames(scratch, { from: base, to: side })) aliases.push(pair);
    for (const path of merged.conflicts) conflicts.add(path);
    names.set(merged.labels.ours, 'work tree').set(merged.labels.theirs, toRawPath(label));
    ours = merged.tree;
  }

  const changes = await diffTrees(scratch, present, ours);
  const steps: Step[] = [];
  for (const change of changes) {
    const step = await toStep(scratch, change, [...conflicts], names);
    if (step) steps.push(step);
  }
  const marked = new Set(steps.map(({ path }) => toText(path)));
  for (const path of conflicts)
    if (!marked.has(path)) steps.push({ path: toRawPath(path), from: null, to: null, objection: UNMARKABLE });
  for (const pair of await findRenames(scratch, { from: present, to: ours })) aliases.push(pair);
  const created = new Set(changes.flatMap(({ path, from }) => (from ? [] : path)));
  const moves = new Map(aliases.flatMap(([to, from]) => (created.has(to) ? [[from, to]] : [])));
  return { steps, conflicts: [...conflicts], moves, aliases };
}

/** The steps, with this objection to each one in a conflict. */
export function leavingConflicts(
  { steps, conflicts }: Pick<Reversed, 'steps' | 'conflicts'>,
  objection: string,
): Step[] {
  return steps.map((step) => (isInConflict(conflicts, step.path) ? { ...step, objection } : step));
}

function isInConflict(conflicts: readonly string[], path: RawPath): boolean {
  return conflicts.some((each) => isWithin(toText(path), each) || isWithin(each, toText(path)));
}

/**
 * Joins consecutive reversals if nobody else changed their files in between. That saves merges, and a version that a
 * file only passed through cannot cause a conflict.
 */
async function joinConsecutive(trees: Trees, reversals: readonly Reversal[]): Promise<Reversal[]> {
  const runs: { tree: string; changes: Map<RawPath, TreeChange> }[] = [];
  for (const { tree, changes } of reversals.filter((each) => each.changes.length > 0)) {
    const run = runs.at(-1);
    const later = run && (await trees.lookUp(run.tree, pluck(changes, 'path')));
    const follows = ({ path, to }: TreeChange): boolean =>
      isSameEntry(to, run?.changes.has(path) ? run.changes.get(path)?.from : later?.get(path));
    if (!run || !changes.every(follows))
      runs.push({ tree, changes: new Map(changes.map((each) => [each.path, each])) });
    else
      for (const each of changes)
        run.changes.set(each.path, { ...(run.changes.get(each.path) ?? each), from: each.from });
  }
  return runs.map(({ tree, changes }) => ({ tree, changes: [...changes.values()] }));
}

/**
 * The step that writes the merged file, with readable labels on its markers. Undefined for a conflict without markers.
 */
async function toStep(
  scratch: Repository,
  { path, from, to }: TreeChange,
  conflicts: readonly string[],
  names: ReadonlyMap<string, string>,
): Promise<Step | undefined> {
  const labels = new RegExp([...names.keys()].join('|'), 'g');
  // When a file is in a folder's way, git moves it to a name that holds a side's label. Do not write such a file.
  if (path.search(labels) !== -1) return undefined;
  const [blob] = to && existsSync(loosePath(scratch, to.oid)) ? await readObjects(scratch, [to.oid]) : [];
  const text = blob?.content.toString('latin1') ?? '';
  if (isInConflict(conflicts, path) && (!blob || text.search(labels) === -1 || isPointer(blob.content)))
    return undefined;
  if (!to || !blob) return { path, from, to };
  const kept = makeObject(
    scratch,
    'blob',
    Buffer.from(
      text.replace(labels, (oid) => names.get(oid) ?? oid),
      'latin1',
    ),
  );
  return { path, from, to: { ...to, oid: kept.oid }, blob: kept };
}
