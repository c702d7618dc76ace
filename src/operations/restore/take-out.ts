// Works out the steps that take changes out of the files, with a part for each repository.

import { respell } from '../../files/names.js';
import { leavingConflicts, type Reversal, type Reversed, reverse } from '../../files/reverse.js';
import { type CheckedSteps, findOtherRepositories, IN_ANOTHER, type Step } from '../../files/steps.js';
import { findUncovered, isChosen, withObjections } from '../../files/wanted.js';
import type { TreeChange } from '../../git/diff.js';
import type { CommitLine } from '../../git/objects/commit.js';
import { SUBMODULE } from '../../git/objects/entry.js';
import { isWithin, quotedPath, type RawPath, toRawPath, toText } from '../../git/paths.js';
import { pathsInside } from '../../project/nested.js';
import { fromFailure, GitbakError } from '../../support/errors.js';
import { quoted, someOf } from '../../support/text.js';
import type { Change, Difference } from '../../timeline/change.js';
import type { Layer, Moment, Timeline } from '../../timeline/timeline.js';
import type { ConflictOptions } from '../plan.js';
import type { Part } from './apply.js';
import { keepRestOrWarn, planInside, planPart } from './file-plan.js';
import { handOver, withOwnVersions } from './taken-over.js';
import { findUndoneCommits } from './undone.js';

/** What is taken out. */
export interface Target {
  /** A WHEN or a range that means the same later on. */
  name: string;
  /** Oldest first, and at least one. Their `edits` are what goes. */
  changes: Change[];
  /** What conflict markers call the side that comes in. */
  label?: string;
  /** Paths that were not saved when a change began, besides the paths that its checkpoint lists as skipped. */
  skipped?: RawPath[];
}

const MOST_NAMED = 20;
const CONFLICT_OBJECTION = 'later edits conflict there';

export async function mergeParts(
  timeline: Timeline,
  target: Target,
  paths: readonly RawPath[],
  { conflictMarkers, skipConflicts }: ConflictOptions,
  what: string,
): Promise<{ parts: Part[]; conflicts: string[] }> {
  const conflicts = new Set<string>();
  const parts = await partsToRevert(timeline, target, paths, skipConflicts ? undefined : conflicts);
  // A conflict in any repository stops the change in all of them.
  if (conflicts.size > 0 && !conflictMarkers) throw inConflict(what, [...conflicts]);
  for (const { prefix, failure } of target.changes.flatMap(({ uncompared }) => uncompared)) {
    if (!prefix) throw fromFailure(failure);
    if (pathsInside(prefix.slice(0, -1), paths))
      parts[0]?.blocked.set(prefix.slice(0, -1), `it is a repository of its own, and ${failure.message}`);
  }
  for (const { before, after } of timeline.project.settings.nested ? [] : target.changes)
    for (const { path, id } of after.nested ?? [])
      if (pathsInside(toRawPath(path), paths) && before.nested?.find((each) => each.path === path)?.id !== id)
        parts[0]?.uncovered.set(toRawPath(path), 'it is a repository of its own');
  return { parts, conflicts: [...conflicts] };
}

/** Adds the files in conflict to `conflicts`. If `conflicts` is undefined, such a file is left as it is. */
async function partsToRevert(
  timeline: Timeline,
  given: Target,
  paths: readonly RawPath[],
  conflicts: Set<string> | undefined,
): Promise<Part[]> {
  // Split the target's changes by the repository inside that they touch.
  const byPrefix = new Map<RawPath, Change[]>();
  const target = { ...given, changes: await Promise.all(given.changes.map(handOver)) };
  for (const change of target.changes) {
    for (const [prefix, { ends }] of new Map(change.edits.map((each) => [each.prefix, each]))) {
      const own = { ...change, before: ends[0], after: ends[1] };
      if (prefix) byPrefix.set(prefix, [...(byPrefix.get(prefix) ?? []), own]);
    }
  }
  const folders = [...byPrefix.keys()].sort().map((prefix) => prefix.slice(0, -1));
  const parts = [await partToRevert(timeline, target, paths, folders, conflicts)];
  for (const folder of folders) {
    const [chosen, changes = []] = [pathsInside(folder, paths), byPrefix.get(`${folder}/`)];
    const plan = async (inner: Timeline): Promise<Part[]> => [
      await partToRevert(inner, { name: target.name, label: target.label, changes }, chosen ?? [], folders, conflicts),
    ];
    if (chosen) parts.push(...(await planInside(parts[0] as Part, folder, plan)));
  }
  return parts;
}

/** `folders` are the repositories that have parts of their own, from the project's root. */
async function partToRevert(
  timeline: Timeline,
  target: Target,
  paths: readonly RawPath[],
  folders: readonly RawPath[],
  conflicts: Set<string> | undefined,
): Promise<Part> {
  const { prefix } = timeline.project;
  const { name, changes } = target;
  const [{ before }, { after }] = [changes[0], changes.at(-1)] as [Change, Change];
  const layersOf = ({ edits }: Change, kind: Layer['kind']): Difference[] =>
    edits.filter((each) => each.prefix === prefix && each.kind === kind);
  const editsOf = (change: Change, kind: Layer['kind']): TreeChange[] =>
    layersOf(change, kind).flatMap((each) => each.changes);
  const treeOf = (moment: Moment): string => (moment.plain ? timeline.emptyTree : moment.trees.files);
  // A new private file is not removed: it may have existed before, and not been private yet.
  const privateEditsOf = (change: Change): TreeChange[] => editsOf(change, 'private').filter(({ from }) => from);
  const privateFiles = new Set(changes.flatMap(privateEditsOf).map(({ path }) => path));
  const present = await timeline.present([...privateFiles]);
  const reversals: Reversal[] = [];
  for (const change of changes.toReversed()) {
    const own = change.before.plain ? [] : privateEditsOf(change);
    const files = await Promise.all(layersOf(change, 'files').map((each) => withOwnVersions(each, present)));
    reversals.push({
      tree: treeOf(change.after),
      changes: [...files.flat().filter((edit) => !isSubmodule(edit)), ...own],
    });
  }
  const edits = reversals.flatMap((each) => each.changes);
  const others = [...(await findOtherRepositories(timeline.repo, edits))];
  const isInAnother = (path: RawPath): boolean => others.some((folder) => isWithin(path, folder));
  // The present lacks the files that a repository inside could not be given, so the merge would take them for deleted
  // or renamed. It gets only the removals there, to see a move out of that folder.
  const mergeable = reversals.map((each) => ({
    ...each,
    changes: each.changes.filter(({ path, to }) => !to || !isInAnother(path)),
  }));
  let moves: Reversed['moves'] = new Map();

  const part = await planPart(timeline, [...privateFiles], async ({ snapshot }) => {
    const reversed = await reverse(snapshot, mergeable, target.label ?? `without ${name}`);
    const chosen = withOtherNames(await respell(snapshot, treeOf(before), paths), reversed.aliases);
    const isOwn = (path: RawPath): boolean =>
      isChosen(path, chosen) &&
      !folders.some((folder) => folder.length > prefix.length && isWithin(prefix + path, folder));
    // The merge saw no content for these files, so a conflict there is not real.
    const isUnread = (path: RawPath): boolean => snapshot.skips.get(path)?.reason === 'unreadable' || isInAnother(path);
    // Each is wanted as it was before its first edit. `checkSteps` names those that differ, and changes none.
    const inAnother = [...new Map(edits.map(({ path, from }) => [path, from]))].flatMap(([path, to]) =>
      isInAnother(path) ? { path, from: null, to } : [],
    );
    const merged = (conflicts ? reversed.steps : leavingConflicts(reversed, CONFLICT_OBJECTION)).filter(
      ({ path }) => !isUnread(path),
    );
    for (const path of reversed.conflicts.filter((each) => !isUnread(toRawPath(each))))
      if (path === '.' || isOwn(toRawPath(path))) conflicts?.add(toText(prefix) + path);
    moves = reversed.moves;
    // The merge cannot see into submodules or skipped files, so their edits are reported as blocked.
    const unseen = changes
      .flatMap((change) => editsOf(change, 'files'))
      .flatMap((edit) => {
        const objection = isSubmodule(edit) ? 'it is a submodule' : snapshot.skips.get(edit.path)?.detail;
        return objection && !merged.some(({ path }) => path === edit.path) ? { ...edit, objection } : [];
      });
    // With no vault, this repository would store a private file of the one around it in its clone.
    const withheld = changes
      .flatMap((change) => (change.before.plain ? privateEditsOf(change) : []))
      .map((edit) => ({ ...edit, objection: IN_ANOTHER }));
    const steps = [...merged, ...inAnother, ...unseen, ...withheld].filter(({ path }) => isOwn(path));
    return withObjectionsOf(target, steps, paths, privateFiles);
  });
  part.steps = withoutHalfMoves(part, moves);
  await keepRestOrWarn(part, moves);
  const commits = new Map<string, CommitLine>();
  for (const { before: from, after: to } of changes.filter((each) => !each.before.plain).reverse())
    for (const line of await findUndoneCommits(from, { ...part.present.git, commit: to.git.commit }, part.steps))
      commits.set(line.commit, line);
  part.commits = [...commits.values()];
  // A file that was skipped at either end may have been changed, or destroyed, without a trace.
  part.uncovered = findUncovered([...skippedAt(before), ...skippedAt(after)], [], paths);
  return part;
}

/** What was left out before the changes is known by the paths of the repository that held the files then. */
async function withObjectionsOf(
  { changes, skipped: alsoSkipped = [] }: Target,
  steps: readonly Step[],
  paths: readonly RawPath[],
  privateFiles: ReadonlySet<RawPath>,
): Promise<Step[]> {
  const [{ before }] = changes as [Change];
  const { around = before, folder = '' } = before.plain ?? {};
  const then = (path: RawPath): RawPath => folder + path;
  const skipped = [
    ...around.leftOut.skipped,
    ...[...changes.flatMap((each) => skippedAt(each.before)), ...alsoSkipped].map(then),
  ];
  const checked = await withObjections(
    steps.map((step) => ({ ...step, path: then(step.path) })),
    {
      source: { ...around, leftOut: { ...around.leftOut, skipped } },
      paths: paths.map(then),
      privateFiles: new Set([...privateFiles].map(then)),
    },
  );
  return checked.map((step) => ({ ...step, path: step.path.slice(folder.length) }));
}

function skippedAt(moment: Moment): RawPath[] {
  const folder = moment.plain?.folder ?? '';
  return moment.leftOut.skipped.flatMap((path) => (path.startsWith(folder) ? path.slice(folder.length) : []));
}

function withOtherNames(paths: readonly RawPath[], aliases: Reversed['aliases']): RawPath[] {
  const added = aliases
    .filter((names) => names.some((name) => isChosen(name, paths)))
    .flat()
    .filter((name) => !isChosen(name, paths));
  return added.length > 0 ? withOtherNames([...paths, ...added], aliases) : [...paths];
}

/** A file is not removed from one name unless it is written under the other. */
function withoutHalfMoves({ steps, blocked }: CheckedSteps, moves: Reversed['moves']): Step[] {
  const written = new Set(steps.flatMap(({ path, to }) => (to ? path : [])));
  return steps.filter(({ path, to }) => {
    const target = to ? undefined : moves.get(path);
    if (target === undefined || written.has(target)) return true;
    blocked.set(path, `it would move to ${quotedPath(target)}, which is left as it is`);
    return false;
  });
}

function isSubmodule({ from, to }: TreeChange): boolean {
  return from?.mode === SUBMODULE || to?.mode === SUBMODULE;
}

function inConflict(what: string, paths: readonly string[]): GitbakError {
  return new GitbakError(
    'refused',
    `later edits conflict with ${what}, in ${someOf(paths.map(quoted), MOST_NAMED)}; nothing was changed`,
    {
      code: 'conflict',
      hint: 'to keep those as they are and change the rest, add --skip-conflicts; to get both versions in the files and settle it by hand, add: --conflict-markers',
    },
  );
}
