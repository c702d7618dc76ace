// Takes changes out of the present files, by a three-way merge that touches no file and no index.

import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import { storingInScratch, storingInVault } from '../../git/bare.js';
import type { TreeChange } from '../../git/diff.js';
import { diffTrees } from '../../git/diff.js';
import type { Changes } from '../../git/entry.js';
import { isPointer } from '../../git/lfs.js';
import { loosePath, writeObjects } from '../../git/loose.js';
import { mergeTrees } from '../../git/merge.js';
import { makeObject, readObjects } from '../../git/objects.js';
import { isWithin, toRawPath, toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { Trees } from '../../git/tree.js';
import { stateOf } from '../../state/state.js';
import type { Step } from './plan.js';

export interface Reversal {
  /** The tree that the changes led to. */
  tree: string;
  changes: readonly TreeChange[];
  /** What conflict markers call the side without them. */
  label: string;
}

const UNMARKABLE = 'its conflict cannot be shown by markers';

/** A file in conflict has a step that writes markers, or else one with an objection. */
export function reverse(
  repo: Repository,
  snapshot: Snapshot,
  { tree, changes, label }: Reversal,
): Promise<{ steps: Step[]; conflicts: string[] }> {
  return stateOf(repo).withScratchFolder('merge', async (folder) => {
    mkdirSync(join(folder, 'objects'));
    const scratch = storingInScratch(repo, join(folder, 'objects'));
    const trees = new Trees(scratch);
    const edit = async (root: string, edits: Changes): Promise<string> => {
      const { oid, objects } = await trees.edit(root, edits);
      await writeObjects(scratch, objects);
      return oid;
    };
    // Private files are in none of the trees yet.
    const base = await edit(tree, new Map(changes.map(({ path, to }) => [path, to])));
    const theirs = await edit(base, new Map(changes.map(({ path, from }) => [path, from])));
    const ours = await edit(snapshot.tree.oid, snapshot.private?.entries ?? new Map());
    const { tree: merged, conflicts, labels } = await mergeTrees(scratch, { base, ours, theirs }, folder);

    const steps = new Map<string, Step>();
    for (const step of await diffTrees(scratch, ours, merged)) {
      // git moves a file that is in a folder's way to such a name.
      const path = toText(step.path).replace(new RegExp(`~(${labels.ours}|${labels.theirs})$`), '');
      const isInConflict = conflicts.some((each) => isWithin(path, each) || isWithin(each, path));
      const isNew = step.to && existsSync(loosePath(scratch, step.to.oid));
      const [blob] = step.to && isNew ? await readObjects(scratch, [step.to.oid]) : [];
      const text = blob?.content.toString('latin1') ?? '';
      if (isInConflict && !(blob && step.from && text.includes(labels.ours) && !isPointer(blob.content))) continue;
      if (step.to && blob) {
        const named = text.replaceAll(labels.ours, 'work tree').replaceAll(labels.theirs, () => toRawPath(label));
        const kept = makeObject(repo, 'blob', Buffer.from(named, 'latin1'));
        // It may be a private file, which the clone must never hold.
        await writeObjects(storingInVault(repo) ?? repo, [kept]);
        step.to = { ...step.to, oid: kept.oid };
      }
      steps.set(path, step);
    }
    const unmarked = conflicts.filter((path) => !steps.has(path));
    const left = unmarked.map((path) => ({ path: toRawPath(path), from: null, to: null, objection: UNMARKABLE }));
    return { steps: [...steps.values(), ...left], conflicts };
  });
}
