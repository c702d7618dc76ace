import { mkdirSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { type Checkpoint, recognize } from '../../checkpoint/store/format.js';
import { findCommits, listCommits } from '../../git/history.js';
import type { FileChange } from '../../git/line-counts.js';
import { type CommitLine, lineOf } from '../../git/objects/commit.js';
import { quotedPath } from '../../git/paths.js';
import { realPath } from '../../platform/paths.js';
import { shellWord } from '../../platform/shell.js';
import { runAttached } from '../../process/programs.js';
import { Project, type RepoOptions } from '../../project/project.js';
import { errorCode, GitbakError, refusedError, toFailure, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import { isOnDisk, resolvePaths } from '../../timeline/paths.js';
import { asCheckpoint, type Moment, Timeline } from '../../timeline/timeline.js';
import { findMoment, findRange } from '../../timeline/when.js';
import { diff } from '../diff.js';
import { ScratchCopy } from './scratch-copy.js';

export interface BisectOptions extends RepoOptions {
  /** The test. It runs with no shell. Exit code 0 is good, 125 cannot be tested, and the others below 128 are bad. */
  command: string;
  args?: readonly string[];
  /** `FROM..TO`, of which FROM is good and TO is bad. Default: the latest session. */
  range?: string;
  /** Ignored files or folders to link into the scratch copy instead of copying them. The test can then change them. */
  link?: readonly string[];
  /** Discard the test's output, which otherwise goes to stderr. */
  quiet?: boolean;
  signal?: AbortSignal;
  onTested?(test: BisectTest): void;
}

export interface BisectTest {
  id: string;
  verdict: 'good' | 'bad' | 'skip';
  exitCode: number;
}

export interface BisectResult {
  /** Null if checkpoints that could not be tested leave more than one candidate. */
  firstBad: Checkpoint | null;
  /** The id of the newest checkpoint that passed before the candidates. */
  lastGood: string;
  /** The ids of the checkpoints that may be the first bad one, oldest first. */
  candidates: string[];
  /** The user's commits between `lastGood` and `firstBad`, newest first. */
  commits: CommitLine[];
  /** All that differs between `lastGood` and `firstBad`. */
  files: FileChange[];
  patch: string;
  tested: BisectTest[];
}

type Verdict = BisectTest['verdict'];

const MOST_COMMITS = 100;
const CANNOT_TEST = 125;
const FIRST_SIGNAL_CODE = 128;

/** Finds the checkpoint that broke a test, in a scratch copy. Rejects if the test fails throughout, or passes at the end. */
export async function bisect(options: BisectOptions): Promise<BisectResult> {
  if (!options.command) throw usageError('there is no test to run', 'name it, as in: gitbak bisect -- npm test');
  const project = await Project.open(options, 'read');
  const { repo } = project;
  const states = await listStates(await Timeline.read(project), options.range);
  const links = resolvePaths(repo, { ...options, paths: options.link });
  const unfit = links.find((path) => path === '' || !isOnDisk(repo, path));
  if (unfit !== undefined) {
    throw usageError(
      `--link needs a file or folder in the work tree, and ${quotedPath(unfit)} is none`,
      'name an ignored one, as in: --link node_modules',
    );
  }

  const copy = new ScratchCopy(project);
  const cwd = join(copy.root, relative(repo.root, realPath(options.repoPath)));
  const tested: BisectTest[] = [];
  const judge = async (moment: Moment): Promise<Verdict> => {
    await copy.fill(moment);
    mkdirSync(cwd, { recursive: true });
    const test = await runTest(options, moment.when, cwd, dirname(copy.root));
    tested.push(test);
    options.onTested?.(test);
    return test.verdict;
  };
  let found: Checkpoint[];
  try {
    await copy.findDependencies(links, states);
    found = (await narrowDown(states, judge)).map(asCheckpoint);
  } finally {
    copy.remove();
    await project.endLook();
  }
  const [lastGood, ...candidates] = pluck(found, 'id');
  const firstBad = (candidates.length === 1 && found[1]) || null;
  const { files = [], patch = '' } = firstBad ? await diff({ ...options, from: lastGood, to: firstBad.id }) : {};
  const made = firstBad?.parent
    ? await listCommits(repo, [firstBad.parent], { not: [found[0]?.commit || []].flat(), most: MOST_COMMITS })
    : [];
  const commits = (await findCommits(repo, made)).filter((commit) => !recognize(commit)).map(lineOf);
  return { firstBad, lastGood: lastGood ?? '', candidates, commits, files, patch, tested };
}

/** Oldest first. The first should be good, and the last bad. */
async function listStates(timeline: Timeline, range: string | undefined): Promise<Moment[]> {
  const { catalog } = timeline;
  const ends = range === undefined ? undefined : await findRange(timeline, range);
  const start = range === undefined ? undefined : (ends?.[0] ?? (await findMoment(timeline, range)));
  const end = ends?.[1] ?? (await findMoment(timeline, undefined));
  const [from, to] = [start && asCheckpoint(start), asCheckpoint(end)];
  const isOneSession = to.session !== '' && (from?.session ?? to.session) === to.session;
  const between: Checkpoint[] = [];
  for await (const { checkpoint } of catalog.timeline(isOneSession)) {
    const { session, number, time } = checkpoint;
    const isBetween = isOneSession
      ? session === to.session && number > (from?.number ?? 0) && number < to.number
      : time > (from?.time ?? '') && time < to.time;
    if (isBetween && !catalog.refusalOf(checkpoint)) between.push(checkpoint);
  }
  const first = start ?? (await timeline.momentOf({ commit: (between.at(-1) ?? to).parent, branch: null }));
  return [first, ...((await timeline.momentsOf(between.reverse())) as Moment[]), end];
}

/** The last good state, and all after it up to the first that is known to be bad. */
async function narrowDown(states: Moment[], judge: (state: Moment) => Promise<Verdict>): Promise<Moment[]> {
  const verdicts = new Map<number, Verdict>();
  const verdictAt = async (place: number): Promise<Verdict> => {
    const verdict = verdicts.get(place) ?? (await judge(states[place] as Moment));
    verdicts.set(place, verdict);
    return verdict;
  };
  let [good, bad] = [0, states.length - 1];
  while (bad > 0 && (await verdictAt(bad)) === 'skip') bad--;
  const newest = states[bad]?.when ?? '';
  if (bad === 0) throw refusedError('no checkpoint could be tested', 'the test exits with 125 for all; see its output');
  if (verdicts.get(bad) === 'good') {
    throw refusedError(
      `the test passes at ${newest}, the newest that was tested, so nothing up to there broke it`,
      `see what has changed since with: gitbak diff ${shellWord(newest)}`,
    );
  }
  for (;;) {
    const middle = (good + bad) / 2;
    const untested = states.flatMap((_, place) => (place > good && place < bad && !verdicts.has(place) ? place : []));
    const [next] = untested.sort((one, other) => Math.abs(one - middle) - Math.abs(other - middle));
    if (next === undefined) break;
    const verdict = await verdictAt(next);
    if (verdict === 'good') good = next;
    if (verdict === 'bad') bad = next;
  }
  // The start is only tested if the answer rests on it.
  if ((await verdictAt(good)) === 'good') return states.slice(good, bad + 1);
  throw refusedError(
    `the test passed nowhere, not even at the start, ${states[0]?.when}`,
    'see in its output whether it can run in a copy; or start from where it passed, as in: gitbak bisect 2h..last -- CMD',
  );
}

async function runTest(
  { command, args = [], quiet = false, signal }: BisectOptions,
  id: string,
  cwd: string,
  ceiling: string,
): Promise<BisectTest> {
  const stopped = (): GitbakError => refusedError('the search was broken off; nothing was changed');
  if (signal?.aborted) throw stopped();
  // git must not find a repository above the copy.
  const child = runAttached(command, args, {
    cwd,
    env: { PWD: cwd, GIT_CEILING_DIRECTORIES: ceiling },
    isQuiet: quiet,
  });
  const stop = (): void => child.signal('SIGTERM');
  signal?.addEventListener('abort', stop);
  const exitCode = await child.exited
    .catch((error: unknown) => {
      throw new GitbakError(
        'command',
        `${quoted(command)} could not be run at ${id} (${errorCode(error) ?? toFailure(error).message})`,
        {
          hint: 'bisect uses no shell; for a script that older checkpoints lack, give its absolute path',
        },
      );
    })
    .finally(() => signal?.removeEventListener('abort', stop));
  if (signal?.aborted) throw stopped();
  if (exitCode < FIRST_SIGNAL_CODE)
    return { id, verdict: exitCode === 0 ? 'good' : exitCode === CANNOT_TEST ? 'skip' : 'bad', exitCode };
  throw refusedError(
    `the test ended with code ${exitCode} at ${id}, which stops the search`,
    'as for git bisect run: 0 is good, 125 cannot be tested, the rest below 128 is bad',
  );
}
