import type { Checkpoint } from '../../checkpoint/store/format.js';
import type { FileChange } from '../../git/line-counts.js';
import type { Repository } from '../../git/stores.js';
import { Project, type RepoOptions } from '../../project/project.js';
import { refusedError, type Warning } from '../../support/errors.js';
import { inBatches, pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import { type Change, compareAll, countFiles, type Ends, uncounted } from '../../timeline/change.js';
import { resolveSavedPaths } from '../../timeline/paths.js';
import { Timeline } from '../../timeline/timeline.js';
import { changingSpans, findOverlaps, findTurn, readTurns, type Turn, turnId } from '../../timeline/turns.js';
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
  /** The turns whose tools ran at the same time. What they changed then counts as this one's too. */
  overlaps: { id: string; agent: string }[];
  /** A hook was missing or late, so its change may lack something, or hold something that is not its own. */
  isIncomplete: boolean;
  /** git's names for the other work trees that it worked in. */
  elsewhere: string[];
}

export interface TurnEntry extends TurnSummary {
  /** What changed while its tools ran. */
  files: FileChange[];
}

const TURNS_AT_A_TIME = 50;

/** The turns of coding agents in the work tree, newest first. */
export async function turns(options: TurnsOptions): Promise<TurnEntry[]> {
  const timeline = await Timeline.read(await Project.open(options, 'read'));
  const { repo, catalog } = timeline;
  const paths = await resolveSavedPaths(repo, catalog, options);
  const earliest = await startOf(timeline, options.since);
  const all = readTurns(repo);
  const entries: TurnEntry[] = [];
  for (const page of inBatches(
    all.filter(({ start }) => start.time >= earliest),
    TURNS_AT_A_TIME,
  )) {
    if (entries.length >= (options.limit ?? Number.POSITIVE_INFINITY)) break;
    const steps = await loadSteps(timeline, page);
    const changes = await compareAll(
      steps.flatMap((each) => each ?? []),
      paths,
    );
    const counts = (await countFiles(pluck(changes, 'all'))).map((files, index) => [
      ...files,
      ...uncounted(changes[index] as Change),
    ]);
    for (const [index, turn] of page.entries()) {
      const own = steps[index];
      const files = sumByPath(counts.splice(0, own?.length ?? 0).flat());
      if (own && (paths.length === 0 || files.length > 0)) entries.push({ ...summarize(turn, all), files });
    }
  }
  return entries.slice(0, options.limit);
}

/** The moments between which a turn's tools changed files, oldest first. It warns of what makes that uncertain. */
export async function readTurn(
  timeline: Timeline,
  when: string,
): Promise<{ turn: TurnSummary; steps: Ends[]; skipped: string[] }> {
  const all = readTurns(timeline.repo);
  const found = findTurn(all, when);
  const turn = summarize(found, all);
  const [steps] = await loadSteps(timeline, [found]);
  if (!steps) throw refusedError(`some checkpoints of ${turn.id} are gone`, 'see what is left with: gitbak log');
  for (const warning of doubtsAbout(turn)) timeline.project.warn(warning);
  return { turn, steps, skipped: found.skipped };
}

export function doubtsAbout({ id, overlaps, isIncomplete, elsewhere }: TurnSummary): Warning[] {
  const others = overlaps.map((other) => `${other.id} (${other.agent})`).join(', ');
  const messages = [
    others && `the tools of ${id} overlapped those of ${others}, so what either changed then counts for both`,
    isIncomplete &&
      `gitbak did not see both ends of each tool of ${id}, so its change may lack something, or hold an edit of yours`,
    elsewhere.length > 0 &&
      `${id} also worked in other work trees, where you can see that part: ${elsewhere.map((name) => (name === '.' ? 'the main one' : quoted(name))).join(', ')}`,
  ];
  return messages.flatMap((message) => (message ? { message } : []));
}

/** Tells in which turn's tools a checkpoint was taken. */
export function turnFinder(repo: Repository): (checkpoint: Checkpoint) => TurnSummary | undefined {
  const all = readTurns(repo);
  const spans = all.flatMap((turn) => changingSpans(turn).map(({ from, to }) => ({ turn, from, to })));
  const summaries = new Map<Turn, TurnSummary>();
  return ({ id, time, workTree }) => {
    const at = workTree === repo.workTreeId ? Date.parse(time) : 0;
    const { turn } = spans.find(({ from, to }) => from.time <= at && at <= to.time && from.state !== id) ?? {};
    if (turn && !summaries.has(turn)) summaries.set(turn, summarize(turn, all));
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

function summarize(turn: Turn, all: readonly Turn[]): TurnSummary {
  const { number, agent, prompt, start, isIncomplete, elsewhere } = turn;
  const overlaps = findOverlaps(turn, all).map((other) => ({ id: turnId(other), agent: other.agent }));
  return {
    id: turnId(turn),
    number,
    agent,
    prompt,
    time: new Date(start.time).toISOString(),
    overlaps,
    isIncomplete,
    elsewhere,
  };
}

/** Undefined for a turn of which a checkpoint is gone. */
async function loadSteps(timeline: Timeline, some: readonly Turn[]): Promise<(Ends[] | undefined)[]> {
  const spans = some.map(changingSpans);
  const marks = spans.flat().flatMap(({ from, to }) => [from, to]);
  const moments = await timeline.withIds(marks.map(({ state, time }) => ({ id: state, time })));
  return spans.map((own) => {
    const ends = moments.splice(0, 2 * own.length);
    return ends.every(Boolean) ? ([...inBatches(ends, 2)] as unknown as Ends[]) : undefined;
  });
}
