// After each look, notes what has changed in git, and the events that did it. After a plain edit it starts no process.

import { isWhole } from '../../git/git-dir.js';
import { indexStamp } from '../../git/index/index-file.js';
import { FALLBACK_PERSON, makeCommit, signature } from '../../git/objects/commit.js';
import { writeObjects } from '../../git/objects/loose.js';
import { Trees } from '../../git/objects/tree.js';
import { isWipeInProgress, operationInProgress } from '../../git/operation.js';
import { branchRef } from '../../git/refs/branch.js';
import type { Head } from '../../git/refs/head.js';
import { isSameHead, readHead } from '../../git/refs/head.js';
import { stampOfHeadMoves } from '../../git/refs/reflog.js';
import { BRANCH_REFS, listAllRefs, STASH_REF, TAG_REFS } from '../../git/refs/refs.js';
import { readStash } from '../../git/refs/stash.js';
import type { Clone, Repository } from '../../git/stores.js';
import type { Look, StagedState } from '../../state/event-records.js';
import { toLine } from '../../state/file.js';
import { stateOf } from '../../state/state.js';
import type { Clock } from '../../support/clock.js';
import type { Warning } from '../../support/errors.js';
import { DISK_FULL, toFailure } from '../../support/errors.js';
import type { Snapshot } from '../scan/snapshot.js';
import { STAGED_MESSAGE } from '../store/format.js';
import { findEvents } from './find.js';
import type { Interval } from './interval.js';
import type { NewEvent, SharedState } from './log.js';
import { addToLog, differenceOf, highestNumber, holdingLog, lastRowOf, recordedEvents, recordedState } from './log.js';
import { hasGitChanged, listWorkTrees, lookAt, lookInRebase, mayHaveLostFiles, stampsOfGit } from './look.js';
import { marksOf, readEntriesUpTo } from './moves.js';

/** The result of saving a look's snapshot. */
export interface Saved {
  /** A WHEN for the snapshot's files. */
  when: string;
  /** The commit that gitbak has then moved the branch to. */
  landed?: string;
  /** gitbak itself made the changes, as in an undo, so they are not searched for events. */
  isOwnDoing?: boolean;
}

interface Recording extends Saved {
  snapshot: Snapshot;
  stamps: Look['stamps'];
  /** Every event that this look finds happened before this time. */
  time: number;
  onWarning(warning: Warning): void;
}

export class Recorder {
  readonly #repo: Clone;
  readonly #options: { clock: Clock; onWarning(warning: Warning): void };
  #hasFailed = false;

  constructor(repo: Clone, options: { clock: Clock; onWarning(warning: Warning): void }) {
    this.#repo = repo;
    this.#options = options;
  }

  /**
   * Call before gitbak writes any ref for the snapshot. Returns a function to call afterwards, under the work lock. The
   * function never throws, and tells whether a vault has more to keep.
   */
  begin(snapshot: Snapshot): (saved: Saved) => Promise<boolean> {
    const [repo, { clock, onWarning }] = [this.#repo, this.#options];
    const [stamps, time] = [stampsOfGit(repo), clock.now() - 1];
    return async (saved) => {
      try {
        const isNews = await record(repo, { ...saved, snapshot, stamps, time, onWarning }, clock.now());
        this.#hasFailed = false;
        return isNews;
      } catch (error) {
        const message = `the files are saved, but what has changed in git was not recorded: ${toFailure(error).message}`;
        if (!this.#hasFailed && isWhole(repo)) onWarning({ message, hint: 'the next checkpoint tries again' });
        this.#hasFailed = true;
        return false;
      }
    };
  }
}

/**
 * The events since the last look, which the next look will record. Undefined while a git command is running. Writes
 * nothing.
 */
export async function findUnrecorded(repo: Clone, snapshot: Snapshot, time: number): Promise<NewEvent[] | undefined> {
  const [look, before, operation] = [stateOf(repo).look.read(), recordedState(repo), await operationInProgress(repo)];
  if (!look || !before) return [];
  if (indexStamp(repo) !== snapshot.indexStamp || (await isInMidCommand(repo, snapshot))) return undefined;
  const [now, entries] = await Promise.all([readShared(repo), readEntriesUpTo(repo, snapshot.head)]);
  const hasMoved = look.stamps.moves !== stampOfHeadMoves(repo) || !isSameHead(look.head, snapshot.head);
  return findUnlogged({ repo, look, before, snapshot, now, entries: hasMoved ? entries : [], operation, time });
}

export async function readShared(repo: Repository): Promise<SharedState> {
  const refs = await listAllRefs(repo, [BRANCH_REFS, TAG_REFS, STASH_REF]);
  const top = refs.get(STASH_REF);
  return { refs, stash: refs.delete(STASH_REF) ? await readStash(repo, top) : [], workTrees: listWorkTrees(repo) };
}

async function record(repo: Clone, recording: Recording, time: number): Promise<boolean> {
  const { snapshot, landed, when } = recording;
  const file = stateOf(repo).look;
  const look = file.read();
  const hasChanged = hasGitChanged(repo, recording.stamps, look);
  const isSameIndex = look?.indexStamp === snapshot.indexStamp && isSameHead(look.head, snapshot.head);
  // With reftable, asking for the operation costs a process, so reuse the last answer if nothing has changed.
  const operation = repo.isReftable && isSameIndex && !hasChanged ? look.operation : await operationInProgress(repo);
  const paused = operation === 'rebase' ? look : undefined;
  // Take the stamps again where gitbak's own writes of refs may have changed them.
  const stamps = hasChanged || landed || repo.isReftable ? stampsOfGit(repo) : recording.stamps;
  const staged = landed
    ? undefined
    : isSameIndex || paused
      ? look?.staged
      : await writeStaged(repo, snapshot, look, recording.time);
  const { lastMoves, lastEvent } = look ?? {};
  const next: Look = paused
    ? lookInRebase(paused, snapshot, { when, stamps })
    : { ...lookAt(repo, snapshot, landed), time, when, staged, operation, stamps, lastMoves, lastEvent };
  const isQuiet =
    !!look &&
    !hasChanged &&
    isSameHead(look.head, snapshot.head) &&
    look.staged?.tree === staged?.tree &&
    !mayHaveLostFiles(look, snapshot);
  // Half of a command would count as an event of its own. The next look sees all of it.
  if (look && !isQuiet && !landed && !recording.isOwnDoing && (await isInMidCommand(repo, snapshot))) return false;
  const isNews =
    (!isQuiet || !!landed) &&
    (await holdingLog(repo, () => logChanges(repo, recording, look, next, { hasChanged, isQuiet, operation })));
  if (isNews === undefined) return false;
  if (landed) next.lastMoves = undefined;
  if (toLine({ ...next, time: 0 }) !== toLine({ ...look, time: 0 })) await file.update(() => next);
  return isNews;
}

async function isInMidCommand(repo: Clone, snapshot: Snapshot): Promise<boolean> {
  const isFinishing = (stateOf(repo).commitLock.holder()?.pid ?? process.pid) !== process.pid;
  return isFinishing || isWipeInProgress(repo) || !isSameHead(snapshot.head, await readHead(repo));
}

/**
 * Logs the events between two looks, and a row if git's state is new, and tells whether it logged anything. Updates
 * `next.lastMoves` and `next.lastEvent`. Undefined if git has written the index since the snapshot, which may then show
 * only half of an event.
 */
async function logChanges(
  repo: Clone,
  recording: Recording,
  look: Look | undefined,
  next: Look,
  { hasChanged, isQuiet, operation }: { hasChanged: boolean; isQuiet: boolean; operation: string | undefined },
): Promise<boolean | undefined> {
  const { snapshot, landed, time, isOwnDoing } = recording;
  const { head, staged, when } = next;
  const before = recordedState(repo);
  const hasMoved =
    !look ||
    (operation !== 'rebase' && (look.stamps.moves !== recording.stamps.moves || !isSameHead(look.head, snapshot.head)));
  const [now, all] = await Promise.all([
    before && !hasChanged ? withTip(before, head) : readShared(repo),
    hasMoved ? readEntriesUpTo(repo, head) : [],
  ]);
  if (hasMoved) next.lastMoves = marksOf(all);
  const entries = landed ? all.slice(1) : all;
  const events =
    look && before && !isQuiet && !isOwnDoing
      ? await findUnlogged({ repo, look, before, snapshot, now, entries, operation, time }).catch((error: unknown) =>
          warnOrRethrow(error, recording),
        )
      : [];
  if (events.length > 0 && !landed && indexStamp(repo) !== snapshot.indexStamp) return undefined;
  const [changes, last] = [differenceOf(before, now), lastRowOf(repo, repo.workTreeId)];
  const isAsBefore =
    Object.keys(changes).length === 0 && last && isSameHead(last.head, head) && last.staged?.tree === staged?.tree;
  const row = { kind: 'git', time, workTree: repo.workTreeId, when, head, staged, ...changes } as const;
  await addToLog(repo, events, isAsBefore ? undefined : row);
  next.lastEvent = highestNumber(repo);
  return events.length > 0 || !isAsBefore;
}

/**
 * A look may be killed after it logs its events and before it is stored. The next look finds those events again, so
 * they are left out here.
 */
async function findUnlogged(interval: Interval): Promise<NewEvent[]> {
  const { repo, look } = interval;
  const logged = recordedEvents(repo).filter(
    ({ number, workTree }) => workTree === repo.workTreeId && number > (look.lastEvent ?? Infinity),
  );
  const isLogged = ({ type, summary }: NewEvent): boolean =>
    logged.some((row) => row.type === type && row.summary === summary);
  return (await findEvents(interval)).filter((event) => !isLogged(event));
}

/**
 * If git lacks an object, trying again would fail for ever and block all later events. So warn, and go on without these
 * events.
 */
function warnOrRethrow(error: unknown, { onWarning }: Recording): [] {
  const { kind, message } = toFailure(error);
  if ((kind !== 'git' && kind !== 'repository') || DISK_FULL.test(message)) throw error;
  onWarning({
    message: `what has happened since the last checkpoint cannot be told, so undo does not offer it: ${message}`,
    hint: 'the checkpoints are not affected: gitbak log',
  });
  return [];
}

/** A commit lets a vault keep the staged versions with one ref, and find what they add to HEAD. */
async function writeStaged(
  repo: Clone,
  { head, headTree, staged }: Snapshot,
  look: Look | undefined,
  time: number,
): Promise<StagedState | undefined> {
  const tree = await new Trees(repo).edit(headTree, staged);
  if (tree.oid === headTree) return undefined;
  if (look?.staged?.tree === tree.oid && look.head.commit === head.commit) return look.staged;
  const author = signature(FALLBACK_PERSON, time);
  const commit = makeCommit(repo, {
    tree: tree.oid,
    parents: head.commit ? [head.commit] : [],
    author,
    committer: author,
    message: STAGED_MESSAGE,
  });
  await writeObjects(repo, [...tree.objects, commit]);
  return { commit: commit.oid, tree: tree.oid };
}

function withTip(state: SharedState, { branch, commit }: Head): SharedState {
  return branch && commit ? { ...state, refs: new Map(state.refs).set(branchRef(branch), commit) } : state;
}
