// What a revert takes out: one checkpoint's change, a range, or the stretches in which a turn's tools ran.

import type { Catalog } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import type { TreeChange } from '../../git/diff.js';
import { diffTrees } from '../../git/diff.js';
import { isSameEntry } from '../../git/objects/entry.js';
import type { Project } from '../../project/project.js';
import { GitbakError } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import { isTurnWhen } from '../../timeline/turns.js';
import { readChange } from '../log/changes.js';
import type { Ends, TurnSummary } from '../log/turns.js';
import { readTurn } from '../log/turns.js';
import { privateFilesOf } from './held.js';

export interface Target {
  /** A WHEN or a range that means the same later on. */
  name: string;
  /** Oldest first, and at least one. */
  stretches: Stretch[];
  turn?: TurnSummary;
  /** Paths that were not saved when a stretch began, besides those that its checkpoint knows of. */
  skipped?: string[];
}

export interface Stretch {
  earlier: Checkpoint;
  later: Checkpoint;
  edits: TreeChange[];
  privateEdits: TreeChange[];
}

export async function findTarget(project: Project, catalog: Catalog, when: string): Promise<Target> {
  const range = await project.findRange(catalog, when);
  if (range) return targetBetween(project, catalog, `${range[0].id}..${range[1].id}`, [range]);
  const later = await project.find(catalog, when);
  if (isTurnWhen(when)) {
    const { turn, steps, skipped } = await readTurn(project, catalog, when);
    return {
      ...(await targetBetween(project, catalog, turn.id, steps.length > 0 ? steps : [[later, later]])),
      turn,
      skipped,
    };
  }
  if (!later.session) {
    throw new GitbakError('usage', `that means ${later.id}, which is a commit of yours and no checkpoint`, {
      hint: 'git revert takes a commit out; pick a checkpoint from: gitbak log',
    });
  }
  const { earlier, edits, privately } = await readChange(project.repo, catalog, later);
  const own = edits.flatMap((pair) => (pair === privately ? [] : pair.changes));
  const privateEdits = await findPrivateEdits(project, catalog, [earlier, later]);
  return { name: later.id, stretches: [{ earlier, later, edits: own, privateEdits }] };
}

export async function targetBetween(
  project: Project,
  catalog: Catalog,
  name: string,
  steps: readonly Ends[],
): Promise<Target> {
  const stretches: Stretch[] = [];
  for (const [earlier, later] of steps) {
    if (earlier.branch && later.branch && earlier.branch !== later.branch && earlier.parent !== later.parent) {
      project.warn({
        message: `${name} goes from the branch ${quoted(earlier.branch)} to ${quoted(later.branch)}, so what differs between those is taken out too`,
      });
    }
    const edits = await diffTrees(project.repo, earlier.tree, later.tree);
    stretches.push({
      earlier,
      later,
      edits,
      privateEdits: await findPrivateEdits(project, catalog, [earlier, later]),
    });
  }
  return { name, stretches };
}

/** One that has come is left: it may have been there before, and not private yet. */
async function findPrivateEdits({ repo }: Project, catalog: Catalog, [earlier, later]: Ends): Promise<TreeChange[]> {
  const [before, after] = [await privateFilesOf(repo, catalog, earlier), await privateFilesOf(repo, catalog, later)];
  return [...before].flatMap(([path, from]) =>
    isSameEntry(from, after.get(path)) ? [] : { path, from, to: after.get(path) ?? null },
  );
}
