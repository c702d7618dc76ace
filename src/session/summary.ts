import type { Skipped } from '../checkpoint/scan/skipped.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { drawGraph } from '../git/history.js';
import { countLines, totalLines } from '../git/line-counts.js';
import { Trees } from '../git/objects/tree.js';
import { branchTip } from '../git/refs/branch.js';
import type { Clone } from '../git/stores.js';
import { shellWord } from '../platform/shell.js';
import type { Aside } from '../state/records.js';
import { plural, printable, quoted, someOf } from '../support/text.js';
import { formatDuration } from '../support/units.js';
import type { ActiveSession } from './active-session.js';
import type { SessionInfo } from './events.js';

export interface Summary extends SessionInfo {
  /** How many checkpoints this run made, and how many of them went aside. */
  checkpoints: number;
  savedAside: number;
  /** The session's highest number. 0 if it has no checkpoint. */
  lastNumber: number;
  durationMs: number;
  /** From HEAD at this run's first checkpoint, to its last. */
  filesChanged: number;
  linesAdded: number;
  linesRemoved: number;
  /** What still keeps the branch behind the files. */
  aside: Aside | null;
  skipped: Skipped[];
  /** The newest commits on the session's branch. Empty if there is none, or git cannot draw it. */
  graph: string[];
}

/** What a run has saved so far. */
export interface Tally {
  first?: Checkpoint;
  last?: Checkpoint;
  count: number;
  aside: number;
}

const GRAPH_LINES = 6;
const SKIPPED_LISTED = 10;

/** The summary is also printed when git has just failed, so each part that needs git may be left out. */
export async function summarize(
  repo: Clone,
  session: ActiveSession,
  tally: Tally,
  durationMs: number,
): Promise<Summary> {
  const { info, progress } = session;
  const { first, last } = tally;
  const changes = async (): ReturnType<typeof countLines> =>
    first && last ? countLines(repo, await new Trees(repo).ofCommit(first.parent), last.tree) : [];
  const history = async (): Promise<string[]> => {
    const tip = info.branch && (await branchTip(repo, info.branch));
    return tip ? drawGraph(repo, [tip], GRAPH_LINES) : [];
  };
  const [files, graph, originTip] = await Promise.all([
    changes().catch(() => []),
    history().catch(() => []),
    info.startedFrom && branchTip(repo, info.startedFrom).catch(() => undefined),
  ]);
  const { added, removed } = totalLines(files);
  return {
    ...info,
    // A branch that has no commit yet, or was deleted, cannot be merged into.
    startedFrom: originTip === null ? null : info.startedFrom,
    checkpoints: tally.count,
    savedAside: tally.aside,
    lastNumber: progress.checkpointNumber,
    durationMs,
    filesChanged: files.length,
    linesAdded: added,
    linesRemoved: removed,
    aside: session.aside,
    skipped: session.skipped,
    graph,
  };
}

export function summaryLines(summary: Summary): string[] {
  const { checkpoints, lastNumber, savedAside, aside, branch, skipped, graph } = summary;
  const named = skipped.map(({ path, reason }) => `${quoted(path)} (${reason})`);
  const rows: [string, string | false][] = [
    ['Checkpoints', `${checkpoints} in this run${lastNumber > 0 ? `; the last is number ${lastNumber}` : ''}`],
    ['Duration', formatDuration(summary.durationMs)],
    ['Changed', `${plural(summary.filesChanged, 'file')}, +${summary.linesAdded} -${summary.linesRemoved}`],
    branch === null
      ? ['Session', `${printable(summary.session)} (no branch was touched)`]
      : ['Branch', printable(branch)],
    [
      'Aside',
      branch !== null &&
        (savedAside > 0 || aside !== null) &&
        `${plural(savedAside, 'checkpoint')}${aside ? `; the branch is behind, because ${printable(aside.detail)}` : ''}`,
    ],
    ['Skipped', someOf(named, SKIPPED_LISTED)],
  ];
  return [
    '',
    'Session summary',
    ...rows.flatMap(([name, value]) => (value ? `  ${name.padEnd(13)}${value}` : [])),
    ...(graph.length > 0 ? ['', ...graph.map((line) => `  ${printable(line)}`)] : []),
    ...nextSteps(summary),
  ];
}

function nextSteps({ branch, startedFrom, lastNumber, graph }: Summary): string[] {
  if (branch === null) return lastNumber > 0 ? ['', 'To see the checkpoints:', '  gitbak log'] : [];
  // An empty graph means that the branch does not exist: `finish` has removed it, or nothing was ever committed.
  if (graph.length === 0) return [];
  if (startedFrom === null)
    return lastNumber > 0 ? ['', 'To fold the checkpoints into one commit:', '  gitbak finish'] : [];
  const [from, to] = [shellWord(branch), shellWord(startedFrom)];
  return [
    '',
    `To turn the session into one commit on ${quoted(startedFrom)}:`,
    '  gitbak finish',
    'Or with git alone, as one commit or with every checkpoint:',
    `  git checkout ${to} && git merge --squash ${from} && git commit`,
    `  git checkout ${to} && git merge ${from}`,
  ];
}
