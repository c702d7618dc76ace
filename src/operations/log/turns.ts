import { SAVE_COMMAND } from '../../checkpoint/scan/skipped.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { rootOfWorkTree } from '../../git/git-dir.js';
import { exactPattern } from '../../git/ignore-rules.js';
import type { FileChange } from '../../git/line-counts.js';
import type { RawPath } from '../../git/paths.js';
import type { Repository } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import { Project, type RepoOptions } from '../../project/project.js';
import { refusedError, type Warning } from '../../support/errors.js';
import { inBatches, pluck } from '../../support/lists.js';
import { quoted, someOf } from '../../support/text.js';
import { countFiles, uncounted } from '../../timeline/change.js';
import { resolveSavedPaths } from '../../timeline/paths.js';
import { Timeline } from '../../timeline/timeline.js';
import type { Unsaved } from '../../timeline/turns/beyond.js';
import { findOtherParts, findUnsaved } from '../../timeline/turns/beyond.js';
import type { TurnInGit } from '../../timeline/turns/git.js';
import { describeGit, rowsForTurns, turnInGit } from '../../timeline/turns/git.js';
import { isChanging } from '../../timeline/turns/spans.js';
import type { TurnStep } from '../../timeline/turns/steps.js';
import { readSteps } from '../../timeline/turns/steps.js';
import { findTurn, readTurns, type Turn, turnId } from '../../timeline/turns/turns.js';
import { startOf } from '../../timeline/when.js';

export interface TurnsOptions extends RepoOptions {
  /** Only turns that changed one of these files or folders. */
  paths?: readonly string[];
  limit?: number;
  /** Only turns that began after this WHEN. */
  since?: string;
}

export interface TurnSummary {
  /** `turn:<number>`, which is a WHEN. */
  id: string;
  number: number;
  agent: string;
  /** Its first 2,000 characters. Null if it was not recorded. */
  prompt: string | null;
  /** When it began. ISO 8601, in UTC. */
  time: string;
  /**
   * The turns whose tools ran at the same time, where nothing tells which turn made a change. Such a change counts for
   * both.
   */
  overlaps: { id: string; agent: string }[];
  /** A hook was missing or late, so its change is a guess: it may lack something, or hold something that is not its own. */
  isIncomplete: boolean;
  /** git's names for the other work trees that it worked in. */
  elsewhere: string[];
  /**
   * What it did to branches, tags, HEAD, the stash and the index, in words. The `turn` of a log entry lacks this field
   * and those below.
   */
  gitChanges?: string[];
  /** What it deleted or wrote that no checkpoint holds. A path outside the work tree is absolute. */
  unsaved?: Unsaved[];
  /** The other repositories that its tools named files in, each with the id that it has there, or null if it was not saved. */
  repositories?: { root: string; id: string | null }[];
}

export interface TurnEntry extends TurnSummary {
  /** What changed while its tools ran. */
  files: FileChange[];
}

/** All that is known of one turn. */
export interface TurnDetails {
  turn: Turn;
  summary: TurnSummary;
  steps: TurnStep[];
  git: TurnInGit;
}

const TURNS_AT_A_TIME = 50;
const MOST_NAMED = 10;

/** The turns of coding agents in the work tree, newest first. */
export function turns(options: TurnsOptions): Promise<TurnEntry[]> {
  return Project.look(options, async (project) => {
    const timeline = await Timeline.read(project);
    const paths = await resolveSavedPaths(timeline, options);
    const earliest = await startOf(timeline, options.since);
    const { limit = Number.POSITIVE_INFINITY } = options;
    const recent = readTurns(project.repo).filter(({ start }) => start.time >= earliest);
    const entries: TurnEntry[] = [];
    for (const page of inBatches(recent, paths.length > 0 ? TURNS_AT_A_TIME : Math.min(limit, TURNS_AT_A_TIME) || 1)) {
      if (entries.length >= limit) break;
      const details = await readDetails(timeline, page, paths);
      const counts = await countFiles(details.map(({ steps }) => pluck(steps, 'edits').flat()));
      for (const [index, { summary, steps }] of details.entries()) {
        const files = sumByPath([...(counts[index] ?? []), ...steps.flatMap(uncounted)]);
        if (paths.length === 0 || files.length > 0) entries.push({ ...summary, files });
      }
    }
    return entries.slice(0, options.limit);
  });
}

/**
 * Reads a turn, and warns of what makes it uncertain and of what no checkpoint holds. End the project's look
 * afterwards.
 */
export async function readTurn(timeline: Timeline, when: string, paths?: readonly RawPath[]): Promise<TurnDetails> {
  const found = findTurn(readTurns(timeline.repo), when);
  const [details] = await readDetails(timeline, [found], paths);
  if (!details)
    throw refusedError(`some checkpoints of ${turnId(found)} are gone`, 'see what is left with: gitbak log');
  timeline.project.warn(...doubtsAbout(details.summary, timeline.project));
  return details;
}

/** Warns if a turn changed nothing anywhere, and points to the latest earlier turn that did change something. */
export async function warnIfEmpty(
  timeline: Timeline,
  { turn: { number }, summary, steps }: TurnDetails,
  verb: 'revert' | 'undo',
): Promise<void> {
  if (steps.length + summary.elsewhere.length > 0 || summary.gitChanges || summary.unsaved || summary.repositories)
    return;
  const earlier = readTurns(timeline.repo).filter((turn) => turn.number < number && turn.spans.length > 0);
  const hasChanged = (each: TurnDetails): boolean =>
    each.steps.some(({ edits }) => edits.length > 0) || !!each.summary.gitChanges;
  let last: TurnDetails | undefined;
  for (const page of inBatches(earlier, MOST_NAMED)) last ??= (await readDetails(timeline, page)).find(hasChanged);
  const command = last?.summary.gitChanges && last.steps.length === 0 ? 'undo' : verb;
  timeline.project.warn({
    message: `${turnId({ number })} changed nothing here`,
    hint: last
      ? `the last turn that changed something is ${last.summary.id}; to take that back, run: gitbak ${command} ${last.summary.id}`
      : 'see what there is with: gitbak log --turns',
  });
}

/** With the `project`, the hints fit its session and its work trees. */
export function doubtsAbout(
  { id, overlaps, isIncomplete, elsewhere, unsaved = [], repositories = [] }: TurnSummary,
  project?: Project,
): Warning[] {
  const others = overlaps.map((other) => `${other.id} (${other.agent})`).join(', ');
  const names = elsewhere.map((name) => (name === '.' ? 'the main one' : quoted(name))).join(', ');
  const messages = [
    others && `the tools of ${id} overlapped those of ${others}, so what either changed then counts for both`,
    isIncomplete &&
      `gitbak did not see both ends of each tool of ${id}, so its change is a guess: it may lack something, or hold an edit of yours`,
  ];
  const [root] = project ? elsewhere.flatMap((name) => rootOfWorkTree(project.repo, name) ?? []) : [];
  const inOthers = {
    message: `${id} also worked in other work trees: ${names}`,
    hint: root && `to take out its part in one, run: gitbak revert ${id} --repo ${shellWord(root)}`,
  };
  const lost = unsaved.map(({ path, detail }) => `${quoted(path)} (${detail})`);
  const ignored = unsaved.find(({ isIgnored }) => isIgnored);
  const loss = {
    message: `no checkpoint holds these, so what ${id} did to them cannot be taken back: ${someOf(lost, MOST_NAMED)}`,
    hint:
      ignored &&
      `to save such a path from now on, run: ${project?.saveCommand ?? SAVE_COMMAND} --private ${shellWord(exactPattern(ignored.path))}`,
  };
  return [
    ...messages.flatMap((message) => (message ? { message } : [])),
    ...(names ? [inOthers] : []),
    ...(lost.length > 0 ? [loss] : []),
    ...repositories.map(({ root, id: there }) => ({
      message: `${id} also wrote in the repository ${quoted(root)}, ${there ? `where it is ${there}` : 'which could not be saved'}`,
      hint: there ? `to take that part out, run: gitbak revert ${there} --repo ${shellWord(root)}` : undefined,
    })),
  ];
}

/** Tells in which turn's tools a checkpoint was taken. */
export function turnFinder(repo: Repository): (checkpoint: Checkpoint) => TurnSummary | undefined {
  const spans = readTurns(repo).flatMap((turn) =>
    turn.spans.flatMap((span) =>
      isChanging(span) && span.own.some(({ kind }) => kind !== 'tail') ? { turn, ...span } : [],
    ),
  );
  const summaries = new Map<Turn, TurnSummary>();
  return ({ id, time, workTree }) => {
    const at = workTree === repo.workTreeId ? Date.parse(time) : 0;
    const { turn } = spans.find(({ from, to }) => from.time <= at && at <= to.time && from.state !== id) ?? {};
    if (turn && !summaries.has(turn)) summaries.set(turn, summarize(turn));
    return turn && summaries.get(turn);
  };
}

export function sumByPath(files: readonly FileChange[]): FileChange[] {
  const sums = new Map<string, FileChange>();
  for (const { path, added, removed } of files) {
    const known = sums.get(path);
    sums.set(path, { path, added: added + (known?.added ?? 0), removed: removed + (known?.removed ?? 0) });
  }
  return [...sums.values()];
}

export function summarize(turn: Turn): TurnSummary {
  const { number, agent, prompt, start, isIncomplete, elsewhere } = turn;
  const overlaps = turn.overlaps.map((other) => ({ id: turnId(other), agent: other.agent }));
  const time = new Date(start.time).toISOString();
  return { id: turnId(turn), number, agent, prompt, time, overlaps, isIncomplete, elsewhere };
}

/** Leaves out a turn if one of its checkpoints is gone. */
async function readDetails(
  timeline: Timeline,
  some: readonly Turn[],
  paths?: readonly RawPath[],
): Promise<TurnDetails[]> {
  const [allSteps, rows] = [await readSteps(timeline, some, paths), await rowsForTurns(timeline, some)];
  const unsaved = await findUnsaved(timeline.project, some, allSteps);
  const details: TurnDetails[] = [];
  for (const [index, turn] of some.entries()) {
    const steps = allSteps[index];
    if (!steps) continue;
    const git = await turnInGit(timeline, turn, rows);
    const more = {
      gitChanges: describeGit(git),
      unsaved: unsaved[index] ?? [],
      repositories: await findOtherParts(timeline.project, turn, steps),
    };
    const told = Object.entries(more).filter(([, list]) => list.length > 0);
    const overlaps = [...new Set([...turn.overlaps, ...git.overlaps])];
    details.push({ turn, steps, git, summary: { ...summarize({ ...turn, overlaps }), ...Object.fromEntries(told) } });
  }
  return details;
}
