import { refuseWhileCommitting } from '../../checkpoint/branch/user-commit.js';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import type { Catalog } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { leftOutAt } from '../../checkpoint/store/seen.js';
import type { CommitLine } from '../../git/commit.js';
import type { TreeChange } from '../../git/diff.js';
import { diffTrees } from '../../git/diff.js';
import { isSameEntry, SUBMODULE } from '../../git/entry.js';
import type { RawPath } from '../../git/paths.js';
import { isWithin, toRawPath, toText } from '../../git/paths.js';
import { GitbakError } from '../../support/errors.js';
import { uniqueName } from '../../support/files.js';
import { plural, quoted } from '../../support/text.js';
import { resolveSavedPaths } from '../../worktree/paths.js';
import { WorkTree } from '../../worktree/work-tree.js';
import { readChange } from '../log/changes.js';
import { findChangesInside } from '../log/inside.js';
import { findUncovered, privateFilesOf } from './held.js';
import type { Part } from './inside.js';
import { withParts } from './inside.js';
import type { Plan, Step } from './plan.js';
import { reverse } from './reverse.js';
import type { RestoreResult } from './run.js';
import { carryOut } from './run.js';
import type { UndoOptions } from './undo.js';
import { findUndoneCommits } from './undone.js';
import { isChosen, withObjections } from './wanted.js';

export interface RevertOptions extends UndoOptions {
  /** A WHEN, or `FROM..TO` for all that changed after FROM, up to TO. */
  when: string;
  /** Only these files or folders. */
  paths?: readonly string[];
  /** On a conflict, write git's markers into the file, instead of rejecting with nothing changed. */
  conflictMarkers?: boolean;
}

export interface RevertResult extends RestoreResult {
  /** The id of the state before the change that is taken out. */
  since: string;
  /** With `conflictMarkers`: the files in conflict. Those that cannot hold markers are also `blocked`. */
  conflicts: string[];
}

/** The change that is taken out. */
interface Target {
  name: string;
  earlier: Checkpoint;
  later: Checkpoint;
  edits: TreeChange[];
}

interface Manner {
  dryRun: boolean;
  batch: string;
  conflictMarkers: boolean;
  /** Where this repository lies in the project, with a slash at its end. */
  prefix: string;
  /** Those of the whole project, since one anywhere stops all of it. */
  conflicts: Set<string>;
}

const MOST_NAMED = 20;

/** Takes one checkpoint's change, or a range's, out of the files, and keeps all later edits. `undo` reverses it. */
export async function revert(options: RevertOptions): Promise<RevertResult> {
  const workTree = await WorkTree.open(options);
  const catalog = await workTree.timeline();
  const paths = await resolveSavedPaths(workTree.repo, catalog, options);
  const range = await workTree.findRange(catalog, options.when);
  const target = await (range
    ? rangeTarget(workTree, range)
    : singleTarget(workTree, catalog, await workTree.find(catalog, options.when)));
  const { dryRun = false, conflictMarkers = false } = options;
  const conflicts = new Set<string>();
  const result = await revertIn(workTree, target, paths, {
    dryRun,
    conflictMarkers,
    batch: uniqueName(),
    prefix: '',
    conflicts,
  });
  return { ...result, since: target.earlier.id, conflicts: [...conflicts] };
}

async function singleTarget({ repo }: WorkTree, catalog: Catalog, later: Checkpoint): Promise<Target> {
  if (!later.session) {
    throw new GitbakError('usage', `that means ${later.id}, which is a commit of yours and no checkpoint`, {
      hint: 'git revert takes a commit out; pick a checkpoint from: gitbak log',
    });
  }
  const { earlier, edits, privately } = await readChange(repo, catalog, later);
  return { name: later.id, earlier, later, edits: edits.flatMap((pair) => (pair === privately ? [] : pair.changes)) };
}

async function rangeTarget(workTree: WorkTree, [earlier, later]: [Checkpoint, Checkpoint]): Promise<Target> {
  if (earlier.branch && later.branch && earlier.branch !== later.branch && earlier.parent !== later.parent) {
    workTree.warn({
      message: `the range goes from the branch ${quoted(earlier.branch)} to ${quoted(later.branch)}, so what differs between those is taken out too`,
    });
  }
  const edits = await diffTrees(workTree.repo, earlier.tree, later.tree);
  return { name: `${earlier.id}..${later.id}`, earlier, later, edits };
}

function revertIn(
  workTree: WorkTree,
  target: Target,
  paths: readonly RawPath[],
  manner: Manner,
): Promise<RestoreResult> {
  const { repo } = workTree;
  const { name, earlier, later, edits } = target;
  const { dryRun, batch, prefix, conflicts } = manner;
  return workTree.change(
    async () => {
      refuseWhileCommitting(repo);
      const catalog = await workTree.timeline();
      const parts = (await findChangesInside(workTree, [earlier, later], edits, paths)).map(
        ({ path, paths: inside, ends }): Part => ({
          path,
          async run(inner: WorkTree, isDry: boolean): Promise<RestoreResult> {
            const [{ from, to }, own] = [await ends(inner), await inner.timeline()];
            const range = await rangeTarget(inner, [await inner.find(own, from), await inner.find(own, to)]);
            return revertIn(inner, range, inside, { ...manner, dryRun: isDry, prefix: `${prefix}${toText(path)}/` });
          },
        }),
      );
      const privateEdits = await findPrivateEdits(workTree, catalog, target);
      const leftOut = leftOutAt(repo, earlier);
      const isOwn = (path: RawPath): boolean =>
        isChosen(path, paths) && !parts.some((part) => isWithin(path, part.path));

      const wantedFrom = async (snapshot: Snapshot): Promise<Step[]> => {
        const isLink = ({ from, to }: TreeChange): boolean => from?.mode === SUBMODULE || to?.mode === SUBMODULE;
        const changes = [...edits.filter((edit) => !isLink(edit)), ...privateEdits];
        const reversal = await reverse(repo, snapshot, { tree: later.tree, changes, label: `without ${name}` });
        for (const path of reversal.conflicts) if (path === '.' || isOwn(toRawPath(path))) conflicts.add(prefix + path);
        if (conflicts.size > 0 && !manner.conflictMarkers) throw inConflict(name, [...conflicts]);
        const links = edits.filter(isLink).map((edit) => ({ ...edit, objection: 'it is a submodule' }));
        const steps = [...reversal.steps, ...links].filter(({ path }) => isOwn(path));
        return withObjections(repo, steps, { source: earlier, leftOut, paths });
      };
      let commits: CommitLine[] = [];
      const onPlanned = async ({ steps }: Plan, { head, headTree }: Snapshot): Promise<Step[]> => {
        if (name !== later.id)
          commits = await findUndoneCommits(
            repo,
            earlier,
            { head: { ...head, commit: later.parent }, headTree },
            steps,
          );
        return steps;
      };
      return withParts(workTree, parts, dryRun, async (nested) => {
        const job = { source: name, dryRun, inside: { nested, batch }, private: privateEdits.map(({ path }) => path) };
        const result = await carryOut(workTree, catalog, { verb: 'revert', ...job, wantedFrom, onPlanned });
        const uncovered = findUncovered(leftOutAt(repo, later), [], paths).filter(
          ({ path }) => !result.blocked.some((each) => each.path === path),
        );
        return { ...result, uncovered, checkpoint: later, commits };
      });
    },
    { dryRun },
  );
}

/** One that has come is left: it may have been there before, and not private yet. */
async function findPrivateEdits(
  { repo }: WorkTree,
  catalog: Catalog,
  { earlier, later }: Target,
): Promise<TreeChange[]> {
  const [before, after] = [await privateFilesOf(repo, catalog, earlier), await privateFilesOf(repo, catalog, later)];
  return [...before].flatMap(([path, from]) =>
    isSameEntry(from, after.get(path)) ? [] : { path, from, to: after.get(path) ?? null },
  );
}

function inConflict(name: string, paths: readonly string[]): GitbakError {
  const more = paths.length > MOST_NAMED ? ` and ${plural(paths.length - MOST_NAMED, 'other')}` : '';
  const named = paths.slice(0, MOST_NAMED).map(quoted).join(', ');
  return new GitbakError(
    'refused',
    `later edits conflict with taking out ${name}, in ${named}${more}; nothing was changed`,
    {
      hint: 'to get both versions in the files and settle it by hand, add: --conflict-markers',
    },
  );
}
