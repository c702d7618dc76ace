import { pathWord, quotedPath, toRawPath } from '../../git/paths.js';
import type { Project } from '../../project/project.js';
import { usageError } from '../../support/errors.js';
import { quoted, someOf } from '../../support/text.js';
import type { Difference } from '../../timeline/change.js';
import { type Change, compare, type Ends, lastSaved } from '../../timeline/change.js';
import { resolveSavedPaths } from '../../timeline/paths.js';
import { asCheckpoint, type Timeline } from '../../timeline/timeline.js';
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
import { type FilePlan, pathArguments, type RestoreResult, toFilePlan, whileLooking } from './file-plan.js';
import { mergeParts, type Target } from './take-out.js';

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

type NamedTarget = Target & Pick<RevertResult, 'turn' | 'turns'>;

const MOST_NAMED = 20;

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
): Promise<NamedTarget> {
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

async function targetOfRange(timeline: Timeline, text: string, [from, to]: Ends): Promise<NamedTarget> {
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

async function findTarget(timeline: Timeline, when: string): Promise<NamedTarget> {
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
