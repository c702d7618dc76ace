import { refuseWhileCommitting } from '../../checkpoint/branch/user-commit.js';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import { leftOutAt } from '../../checkpoint/store/seen.js';
import { respell } from '../../files/names.js';
import type { Reversed } from '../../files/reverse.js';
import { reverse } from '../../files/reverse.js';
import type { Plan, Step } from '../../files/steps.js';
import { isChosen, withObjections } from '../../files/wanted.js';
import type { TreeChange } from '../../git/diff.js';
import { findFiltered } from '../../git/index/status.js';
import type { CommitLine } from '../../git/objects/commit.js';
import { SUBMODULE } from '../../git/objects/entry.js';
import type { RawPath } from '../../git/paths.js';
import { isWithin, toRawPath, toText } from '../../git/paths.js';
import { uniqueName } from '../../platform/files.js';
import { Project } from '../../project/project.js';
import { GitbakError } from '../../support/errors.js';
import { quoted, someOf } from '../../support/text.js';
import { resolveSavedPaths } from '../../timeline/paths.js';
import type { ChangeInside } from '../log/inside.js';
import { findChangesInside } from '../log/inside.js';
import type { Ends, TurnSummary } from '../log/turns.js';
import { findUncovered } from './held.js';
import type { Part } from './inside.js';
import { withParts } from './inside.js';
import type { RestoreResult } from './run.js';
import { carryOut } from './run.js';
import type { Stretch, Target } from './target.js';
import { findTarget, targetBetween } from './target.js';
import type { UndoOptions } from './undo.js';
import { findUndoneCommits } from './undone.js';

export interface RevertOptions extends UndoOptions {
  /** A WHEN, such as a turn, or `FROM..TO` for all that changed after FROM, up to TO. */
  when: string;
  /** Only these files or folders, under any name that they have had since. */
  paths?: readonly string[];
  /** On a conflict, write git's markers into the file, instead of rejecting with nothing changed. */
  conflictMarkers?: boolean;
}

export interface RevertResult extends RestoreResult {
  /** The id of the state before the change that is taken out. */
  since: string;
  /** With `conflictMarkers`: the files in conflict. Those that cannot hold markers are also `blocked`. */
  conflicts: string[];
  turn?: TurnSummary;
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

/** Takes the change of a checkpoint, a range or a turn out of the files, and keeps all other edits. `undo` reverses it. */
export async function revert(options: RevertOptions): Promise<RevertResult> {
  const project = await Project.open(options);
  const catalog = await project.timeline();
  const paths = await resolveSavedPaths(project.repo, catalog, options);
  const target = await findTarget(project, catalog, options.when);
  const { dryRun = false, conflictMarkers = false } = options;
  const manner = { dryRun, conflictMarkers, batch: uniqueName(), prefix: '', conflicts: new Set<string>() };
  const result = await revertIn(project, target, paths, manner);
  return {
    ...result,
    since: target.stretches[0]?.earlier.id ?? '',
    conflicts: [...manner.conflicts],
    turn: target.turn,
  };
}

function revertIn(project: Project, target: Target, paths: readonly RawPath[], manner: Manner): Promise<RestoreResult> {
  const { repo } = project;
  const { name, stretches } = target;
  const [{ earlier }, { later }] = [stretches[0], stretches.at(-1)] as [Stretch, Stretch];
  const { dryRun, batch, prefix, conflicts } = manner;
  const work = async (): Promise<RestoreResult> => {
    refuseWhileCommitting(repo);
    const parts = await partsInside(project, target, paths, manner);
    const reversals = stretches.toReversed().map((each) => ({
      tree: each.later.tree,
      changes: [...each.edits.filter((edit) => !isSubmodule(edit)), ...each.privateEdits],
    }));
    const privatePaths = stretches.flatMap(({ privateEdits }) => privateEdits.map(({ path }) => path));
    let moves: Reversed['moves'] = new Map();
    const commits: CommitLine[] = [];

    const wantedFrom = async (snapshot: Snapshot): Promise<Step[]> => {
      const reversed = await reverse(repo, snapshot, reversals, `without ${name}`);
      const chosen = withOtherNames(await respell(repo, snapshot, earlier.tree, paths), reversed.aliases);
      const isOwn = (path: RawPath): boolean =>
        isChosen(path, chosen) && !parts.some((part) => isWithin(path, part.path));
      // The merge saw no content of these, so its conflicts there are none.
      const isUnread = (path: RawPath): boolean => snapshot.skips.get(path)?.reason === 'unreadable';
      const merged = reversed.steps.filter(({ path }) => !isUnread(path));
      for (const path of reversed.conflicts.filter((each) => !isUnread(toRawPath(each))))
        if (path === '.' || isOwn(toRawPath(path))) conflicts.add(prefix + path);
      if (conflicts.size > 0 && !manner.conflictMarkers) throw inConflict(name, [...conflicts]);
      moves = reversed.moves;
      // The merge knows nothing of what is in these.
      const unseen = stretches
        .flatMap(({ edits }) => edits)
        .flatMap((edit) => {
          const objection = isSubmodule(edit) ? 'it is a submodule' : snapshot.skips.get(edit.path)?.detail;
          return objection && !merged.some(({ path }) => path === edit.path) ? { ...edit, objection } : [];
        });
      const steps = [...merged, ...unseen].filter(({ path }) => isOwn(path));
      const skipped = [
        ...stretches.flatMap((each) => leftOutAt(repo, each.earlier).skipped),
        ...(target.skipped ?? []).map(toRawPath),
      ];
      const privateFiles = new Set(privatePaths);
      return withObjections(repo, steps, {
        source: earlier,
        leftOut: { ...leftOutAt(repo, earlier), skipped },
        paths,
        privateFiles,
      });
    };
    const onPlanned = async (plan: Plan, { head, headTree }: Snapshot): Promise<Step[]> => {
      const steps = withoutHalfMoves(plan, moves);
      for (const each of stretches.toReversed())
        commits.push(
          ...(await findUndoneCommits(
            repo,
            each.earlier,
            { head: { ...head, commit: each.later.parent }, headTree },
            steps,
          )),
        );
      for (const path of await findFiltered(
        repo,
        steps.flatMap((step) => (step.from ? step.path : [])),
      ))
        project.warn({
          message: `${quoted(toText(path))} has a clean filter; what that strips is not merged, and only undo gives it back`,
        });
      return steps;
    };
    return withParts(project, parts, dryRun, async (nested) => {
      const job = { source: name, dryRun, inside: { nested, batch }, private: privatePaths, wantedFrom, onPlanned };
      const result = await carryOut(project, await project.timeline(), { verb: 'revert', ...job });
      // A file that was skipped at either end may have been changed, or destroyed, without a trace.
      const skipped = [earlier, later].flatMap((end) => leftOutAt(repo, end).skipped);
      const uncovered = findUncovered({ skipped }, [], paths).filter(
        ({ path }) => !result.blocked.some((each) => each.path === path),
      );
      return { ...result, uncovered, checkpoint: later, commits };
    });
  };
  return project.change(work, { dryRun });
}

async function partsInside(
  project: Project,
  { name, stretches }: Target,
  paths: readonly RawPath[],
  manner: Manner,
): Promise<Part[]> {
  const byPath = new Map<RawPath, ChangeInside[]>();
  for (const { earlier, later, edits } of stretches)
    for (const change of await findChangesInside(project, [earlier, later], edits, paths))
      byPath.set(change.path, [...(byPath.get(change.path) ?? []), change]);
  return [...byPath].map(([path, changes]) => ({
    path,
    async run(inner: Project, dryRun: boolean): Promise<RestoreResult> {
      const [catalog, steps] = [await inner.timeline(), [] as Ends[]];
      for (const { ends } of changes) {
        const { from, to } = await ends(inner);
        steps.push([await inner.find(catalog, from), await inner.find(catalog, to)]);
      }
      const prefix = `${manner.prefix}${toText(path)}/`;
      return revertIn(inner, await targetBetween(inner, catalog, name, steps), changes[0]?.paths ?? [], {
        ...manner,
        dryRun,
        prefix,
      });
    },
  }));
}

function withOtherNames(paths: readonly RawPath[], aliases: Reversed['aliases']): RawPath[] {
  const added = aliases
    .filter((names) => names.some((name) => isChosen(name, paths)))
    .flat()
    .filter((name) => !isChosen(name, paths));
  return added.length > 0 ? withOtherNames([...paths, ...added], aliases) : [...paths];
}

/** A file is not removed from one name unless it is written under the other. */
function withoutHalfMoves({ steps, blocked }: Plan, moves: Reversed['moves']): Step[] {
  const written = new Set(steps.flatMap(({ path, to }) => (to ? path : [])));
  return steps.filter(({ path, to }) => {
    const target = to ? undefined : moves.get(path);
    if (target === undefined || written.has(target)) return true;
    blocked.set(path, `it would move to ${quoted(toText(target))}, which is left as it is`);
    return false;
  });
}

function isSubmodule({ from, to }: TreeChange): boolean {
  return from?.mode === SUBMODULE || to?.mode === SUBMODULE;
}

function inConflict(name: string, paths: readonly string[]): GitbakError {
  return new GitbakError(
    'refused',
    `later edits conflict with taking out ${name}, in ${someOf(paths.map(quoted), MOST_NAMED)}; nothing was changed`,
    {
      hint: 'to get both versions in the files and settle it by hand, add: --conflict-markers',
    },
  );
}
