import { respell } from '../../files/names.js';
import { leavingConflicts, type Reversed, reverse } from '../../files/reverse.js';
import { type CheckedSteps, findOtherRepositories, type Step } from '../../files/steps.js';
import { findUncovered, isChosen, withObjections } from '../../files/wanted.js';
import type { TreeChange } from '../../git/diff.js';
import type { CommitLine } from '../../git/objects/commit.js';
import { SUBMODULE } from '../../git/objects/entry.js';
import { isWithin, pathWord, quotedPath, type RawPath, toRawPath, toText } from '../../git/paths.js';
import { pathsInside } from '../../project/nested.js';
import type { Project } from '../../project/project.js';
import { fromFailure, GitbakError, usageError } from '../../support/errors.js';
import { quoted, someOf } from '../../support/text.js';
import type { Difference } from '../../timeline/change.js';
import { type Change, compare, type Ends, lastSaved } from '../../timeline/change.js';
import { resolveSavedPaths } from '../../timeline/paths.js';
import { asCheckpoint, type Layer, type Timeline } from '../../timeline/timeline.js';
import { skippedIn } from '../../timeline/turns/beyond.js';
import type { ToolSpan } from '../../timeline/turns/spans.js';
import { isChanging } from '../../timeline/turns/spans.js';
import type { TurnStep } from '../../timeline/turns/steps.js';
import { findTurn, isTurnWhen, readTurns, turnId } from '../../timeline/turns/turns.js';
import { changeOf } from '../../timeline/walk.js';
import { findMoment, findRange, splitRange } from '../../timeline/when.js';
import type { TurnDetails } from '../log/turns.js';
import { readTurn, summarize, type TurnSummary, warnIfEmpty } from '../log/turns.js';
import type { ConflictOptions, UndoOptions } from '../plan.js';
import { planAndApply } from '../plan.js';
import type { Part } from './apply.js';
import {
  type FilePlan,
  keepRestOrWarn,
  pathArguments,
  planInside,
  planPart,
  type RestoreResult,
  toFilePlan,
  whileLooking,
} from './file-plan.js';
import { findUndoneCommits } from './undone.js';

export interface RevertOptions extends UndoOptions, ConflictOptions {
  /** A WHEN, such as a turn, or `FROM..TO` for all that changed after FROM, up to TO. */
  when: string;
  /** Only these files or folders, under any name that they have had since. */
  paths?: readonly string[];
}

export interface RevertResult extends RestoreResult {
  /** The id of the state before the change that is taken out. */
  since: string;
  /** With `conflictMarkers`: the files in conflict. A file that cannot hold markers is also `blocked`. */
  conflicts: string[];
  turn?: TurnSummary;
  /** For a range: the turns that it takes out, oldest first. */
  turns?: TurnSummary[];
}

/** What is taken out. */
export interface Target extends Pick<RevertResult, 'turn' | 'turns'> {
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

/** Takes the change of a checkpoint, a range or a turn out of the files, and keeps all other edits. `undo` reverses it. */
export async function revert(options: RevertOptions): Promise<RevertResult> {
  return planAndApply(options, planRevert);
}

export function planRevert(project: Project, request: RevertOptions): Promise<FilePlan<RevertResult>> {
  return whileLooking(project, async (timeline) => {
    const paths = await resolveSavedPaths(timeline, request);
    const target = await findTarget(timeline, request.when);
    const { name, changes, turn, turns } = target;
    const [{ before }] = changes as [Change];
    const { parts, conflicts } = await mergeParts(timeline, target, paths, request, `taking out ${name}`);
    const argv = argvToFinish(request, ['revert', name], pathArguments(project.repo, paths));
    const checkpoint = asCheckpoint(lastSaved(changes) ?? before);
    const more = { checkpoint, since: before.when, conflicts, turn, ...(turns?.length && { turns }) };
    return toFilePlan({ verb: 'revert', source: name, argv }, parts, more);
  });
}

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
  return { parts, conflicts: [...conflicts] };
}

/**
 * The arguments that finish the command if it is cut short. Undefined with conflict markers, which would nest if
 * written twice.
 */
export function argvToFinish(options: ConflictOptions, words: string[], paths: string[] = []): string[] | undefined {
  if (options.skipConflicts) return [...words, '--skip-conflicts', ...paths];
  return options.conflictMarkers ? undefined : [...words, ...paths];
}

/** What to take out of a turn: each step's edits or, where `isWhole` says so, all that the step changed. */
export async function targetOfTurn(
  timeline: Timeline,
  { turn, summary, steps }: TurnDetails,
  isWhole: (step: TurnStep) => boolean = () => false,
): Promise<Target> {
  const { id } = summary;
  const isOuter = ({ prefix }: Difference): boolean => prefix === '';
  const changes: Change[] = steps.map((step) =>
    isWhole(step)
      ? { ...step, edits: [...step.all.filter(isOuter), ...step.edits.filter((each) => !isOuter(each))] }
      : step,
  );
  const mixed = [...new Set(steps.flatMap((step) => (isWhole(step) ? [] : step.mixed)))];
  if (mixed[0])
    timeline.project.warn({
      message: `these had uncommitted work when git brought another version in ${id}, and stay as they are: ${someOf(mixed.map(quotedPath), MOST_NAMED)}`,
      hint: `to get a file as it was before the turn, run: gitbak restore ${id} -- ${pathWord(timeline.repo.root, mixed[0])}`,
    });
  const start = changes.length === 0 && (await findMoment(timeline, id));
  if (start) changes.push({ before: start, after: start, all: [], edits: [], uncompared: [] });
  return { name: id, changes, turn: summary, skipped: skippedIn(turn).map(toRawPath) };
}

async function targetOfRange(timeline: Timeline, text: string, [from, to]: Ends): Promise<Target> {
  const { project, repo, catalog } = timeline;
  const name = `${from.when}..${to.when}`;
  const [{ git: earlier }, { git: later }] = [from, to];
  if (earlier.branch && later.branch && earlier.branch !== later.branch && earlier.commit !== later.commit)
    project.warn({
      message: `${name} goes from the branch ${quoted(earlier.branch)} to ${quoted(later.branch)}, so what differs between those is taken out too`,
    });
  const all = readTurns(repo);
  const isInside = (span: ToolSpan): boolean =>
    isChanging(span) &&
    span.from.time < to.time &&
    span.to.time > from.time &&
    span.to.state !== from.when &&
    span.from.state !== to.when;
  const [, end = ''] = (await splitRange(catalog, text)) ?? [];
  if (isTurnWhen(end)) {
    const id = turnId(findTurn(all, end));
    project.warn({
      message: `${id} means the files before that turn, so the range leaves its own change in`,
      hint: `to take that out too, first run: gitbak revert ${id}`,
    });
  }
  const change = await compare(from, to);
  const turns = all.filter(({ spans }) => spans.some(isInside)).reverse();
  return { name, changes: [{ ...change, edits: change.all }], turns: turns.map(summarize) };
}

async function findTarget(timeline: Timeline, when: string): Promise<Target> {
  const range = await findRange(timeline, when);
  if (range) return targetOfRange(timeline, when, range);
  const moment = await findMoment(timeline, when);
  if (isTurnWhen(when)) {
    const details = await readTurn(timeline, when);
    const { id, gitChanges } = details.summary;
    if (gitChanges)
      timeline.project.warn({
        message: `revert keeps to files, and leaves what ${id} did in git: it ${someOf(gitChanges, MOST_NAMED)}`,
        hint: `to take that back too, run: gitbak undo ${id}`,
      });
    await warnIfEmpty(timeline, details, 'revert');
    return targetOfTurn(timeline, details);
  }
  if (moment.checkpoint) return { name: moment.when, changes: [await changeOf(moment)] };
  throw usageError(
    `that means ${moment.when}, which is a commit of yours and no checkpoint`,
    'git revert takes a commit out; pick a checkpoint from: gitbak log',
  );
}

/** Adds the files in conflict to `conflicts`. If `conflicts` is undefined, such a file is left as it is. */
async function partsToRevert(
  timeline: Timeline,
  target: Target,
  paths: readonly RawPath[],
  conflicts: Set<string> | undefined,
): Promise<Part[]> {
  // Split the target's changes by the repository inside that they touch.
  const byPrefix = new Map<RawPath, Change[]>();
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
  const editsOf = ({ edits }: Change, kind: Layer['kind']): TreeChange[] =>
    edits.flatMap((each) => (each.prefix === prefix && each.kind === kind ? each.changes : []));
  // A new private file is not removed: it may have existed before, and not been private yet.
  const privateEditsOf = (change: Change): TreeChange[] => editsOf(change, 'private').filter(({ from }) => from);
  const reversals = changes.toReversed().map((change) => ({
    tree: change.after.trees.files,
    changes: [...editsOf(change, 'files').filter((edit) => !isSubmodule(edit)), ...privateEditsOf(change)],
  }));
  const privateFiles = new Set(changes.flatMap(privateEditsOf).map(({ path }) => path));
  const edits = reversals.flatMap((each) => each.changes);
  const others = [...(await findOtherRepositories(timeline.repo, edits))];
  const isInAnother = (path: RawPath): boolean => others.some((folder) => isWithin(path, folder));
  // The present lacks the files of a folder that has since become a repository, so the merge would take them for
  // deleted or renamed. It gets only the removals there, to see a move out of that folder.
  const mergeable = reversals.map((each) => ({
    ...each,
    changes: each.changes.filter(({ path, to }) => !to || !isInAnother(path)),
  }));
  let moves: Reversed['moves'] = new Map();

  const part = await planPart(timeline, [...privateFiles], async ({ snapshot }) => {
    const reversed = await reverse(snapshot, mergeable, target.label ?? `without ${name}`);
    const chosen = withOtherNames(await respell(snapshot, before.trees.files, paths), reversed.aliases);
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
    const skipped = [...changes.flatMap((change) => change.before.leftOut.skipped), ...(target.skipped ?? [])];
    const source = { ...before, leftOut: { ...before.leftOut, skipped } };
    return withObjections(
      [...merged, ...inAnother, ...unseen].filter(({ path }) => isOwn(path)),
      { source, paths, privateFiles },
    );
  });
  part.steps = withoutHalfMoves(part, moves);
  await keepRestOrWarn(part, moves);
  const commits = new Map<string, CommitLine>();
  for (const { before: from, after: to } of changes.toReversed())
    for (const line of await findUndoneCommits(from, { ...part.present.git, commit: to.git.commit }, part.steps))
      commits.set(line.commit, line);
  part.commits = [...commits.values()];
  // A file that was skipped at either end may have been changed, or destroyed, without a trace.
  part.uncovered = findUncovered([...before.leftOut.skipped, ...after.leftOut.skipped], [], paths);
  return part;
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
