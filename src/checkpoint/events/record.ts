// After each look, notes what has changed in git, and the events that did it. After a plain edit it starts no process.

import { isDeepStrictEqual } from 'node:util';
import { linkedWorkTrees } from '../../git/git-dir.js';
import { FALLBACK_PERSON, makeCommit, signature } from '../../git/objects/commit.js';
import type { Changes } from '../../git/objects/entry.js';
import { writeObjects } from '../../git/objects/loose.js';
import { isEmptyFile } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import { operationInProgress, readMerge } from '../../git/operation.js';
import type { RawPath } from '../../git/paths.js';
import { branchRef } from '../../git/refs/branch.js';
import type { Head } from '../../git/refs/head.js';
import { isSameHead } from '../../git/refs/head.js';
import { stampOfUserRefs } from '../../git/refs/ref-files.js';
import { stampOfHeadMoves } from '../../git/refs/reflog.js';
import { BRANCH_REFS, listAllRefs, STASH_REF, TAG_REFS } from '../../git/refs/refs.js';
import { readStash } from '../../git/refs/stash.js';
import type { Clone, Repository } from '../../git/stores.js';
import type { Look, StagedState } from '../../state/event-records.js';
import { toLine } from '../../state/file.js';
import { stateOf } from '../../state/state.js';
import { shortHash } from '../../support/hash.js';
import type { Snapshot } from '../scan/snapshot.js';
import { STAGED_MESSAGE } from '../store/format.js';
import { findEvents } from './find.js';
import type { NewEvent, SharedState } from './log.js';
import { addToLog, differenceOf, holdingLog, lastRowOf, recordedState } from './log.js';
import { marksOf, readEntriesUpTo } from './moves.js';

/** What a look has come to. */
export interface Saved {
  snapshot: Snapshot;
  /** A WHEN for its files. */
  when: string;
  /** From before gitbak wrote any ref for it. */
  stamps: Look['stamps'];
  /** The commit that gitbak has then moved the branch to. */
  landed?: string;
  /** Any event came before this. */
  time: number;
  /** gitbak's own undo has made the changes, and is the event. */
  isOwnDoing?: boolean;
}

const MOST_EDITED = 1000;

export function stampsOfGit(repo: Repository): Look['stamps'] {
  return { refs: stampOfUserRefs(repo), moves: stampOfHeadMoves(repo), workTrees: listWorkTrees(repo).join() };
}

/** Whether a ref, HEAD's reflog or the list of work trees may have changed since the last look. */
export function hasGitChanged(
  repo: Repository,
  stamps: Look['stamps'] = stampsOfGit(repo),
  look: Look | undefined = stateOf(repo).look.read(),
): boolean {
  return !stamps.refs || !isDeepStrictEqual(stamps, look?.stamps);
}

/** Tells whether a vault has more to keep. The caller holds the work lock. */
export async function recordLook(repo: Clone, saved: Saved, endedAt: number): Promise<boolean> {
  const { snapshot, landed, time, isOwnDoing } = saved;
  const file = stateOf(repo).look;
  const look = file.read();
  const hasChanged = hasGitChanged(repo, saved.stamps, look);
  const isSameIndex = look?.indexStamp === snapshot.indexStamp && isSameHead(look.head, snapshot.head);
  const operation = isSameIndex && !hasChanged && repo.isReftable ? look.operation : await operationInProgress(repo);
  // A whole rebase is one event, so the look from before it stays until it is over.
  if (look && operation === 'rebase') return false;
  const stamps = hasChanged || landed || repo.isReftable ? stampsOfGit(repo) : saved.stamps;
  const staged = landed ? undefined : isSameIndex ? look.staged : await writeStaged(repo, snapshot, look, time);
  const head = landed ? { ...snapshot.head, commit: landed } : snapshot.head;
  const next = { ...lookAt(repo, saved), time: endedAt, head, staged, operation, stamps, lastMoves: look?.lastMoves };
  const isQuiet =
    look &&
    !hasChanged &&
    isSameHead(look.head, snapshot.head) &&
    look.staged?.tree === staged?.tree &&
    !mayHaveLostFiles(look, snapshot);
  let isNews = false;
  if (!isQuiet || landed) {
    isNews = await holdingLog(repo, async () => {
      const before = recordedState(repo);
      const hasMoved = !look || look.stamps.moves !== saved.stamps.moves || !isSameHead(look.head, snapshot.head);
      const [now, entries] = await Promise.all([
        before && !hasChanged ? withTip(before, head) : readShared(repo),
        hasMoved ? readEntriesUpTo(repo, head) : [],
      ]);
      if (hasMoved) next.lastMoves = marksOf(entries);
      const interval = look &&
        before && { repo, look, before, snapshot, now, entries: landed ? entries.slice(1) : entries, operation, time };
      const events = interval && !isQuiet && !isOwnDoing ? await findEvents(interval) : [];
      const changes = differenceOf(before, now);
      const last = lastRowOf(repo, repo.workTreeId);
      const isAsBefore =
        Object.keys(changes).length === 0 && last && isSameHead(last.head, head) && last.staged?.tree === staged?.tree;
      const row = { kind: 'git', time, workTree: repo.workTreeId, when: saved.when, head, staged, ...changes } as const;
      await addToLog(repo, events, isAsBefore ? undefined : row);
      return events.length > 0 || !isAsBefore;
    });
  }
  if (landed) next.lastMoves = undefined;
  if (toLine({ ...next, time: 0 }) !== toLine({ ...look, time: 0 })) await file.update(() => next);
  return isNews;
}

/** The events since the last look, which the next will record. It writes nothing. */
export async function findUnrecorded(repo: Clone, snapshot: Snapshot, time: number): Promise<NewEvent[]> {
  const [look, before, operation] = [stateOf(repo).look.read(), recordedState(repo), await operationInProgress(repo)];
  if (!look || !before || operation === 'rebase') return [];
  const [now, entries] = await Promise.all([readShared(repo), readEntriesUpTo(repo, snapshot.head)]);
  const hasMoved = look.stamps.moves !== stampOfHeadMoves(repo) || !isSameHead(look.head, snapshot.head);
  return findEvents({ repo, look, before, snapshot, now, entries: hasMoved ? entries : [], operation, time });
}

/** So that the next look does not take gitbak's own change of these files for an accident. */
export function noteWritten(repo: Clone, written: NonNullable<Look['written']>): void {
  const file = stateOf(repo).look;
  const look = file.read();
  if (look) file.write({ ...look, written: (look.written ?? []).concat(written) });
}

export async function readShared(repo: Repository): Promise<SharedState> {
  const refs = await listAllRefs(repo, [BRANCH_REFS, TAG_REFS, STASH_REF]);
  return { refs, stash: refs.delete(STASH_REF) ? await readStash(repo) : [], workTrees: listWorkTrees(repo) };
}

function lookAt(repo: Clone, { snapshot, when, landed }: Saved): Omit<Look, 'time' | 'head' | 'stamps'> {
  const unstaged: Changes = landed ? new Map() : snapshot.unstaged;
  const isFew = unstaged.size <= MOST_EDITED;
  return {
    when,
    headTree: landed ? snapshot.tree.oid : snapshot.headTree,
    tree: snapshot.tree.oid,
    privateTree: snapshot.private?.entries.size ? snapshot.private.tree.oid : undefined,
    nested: snapshot.nested,
    merge: readMerge(repo),
    conflicts: snapshot.unmerged,
    indexStamp: landed ? '' : snapshot.indexStamp,
    edited: isFew
      ? [...unstaged, ...(snapshot.private?.entries ?? [])].flatMap(([path, entry]) =>
          entry && !isEmptyFile(repo, entry) ? path : [],
        )
      : undefined,
    deletions: deletionsIn(unstaged),
  };
}

function mayHaveLostFiles(look: Look, { tree, unstaged, private: privateFiles, store }: Snapshot): boolean {
  const privateTree = privateFiles?.entries.size ? privateFiles.tree.oid : undefined;
  if (look.written) return true;
  if (look.tree === tree.oid && look.privateTree === privateTree) return false;
  const hasContent = (path: RawPath): boolean => {
    const entry = unstaged.get(path) ?? privateFiles?.entries.get(path);
    return !!entry && !isEmptyFile(store, entry);
  };
  return !look.edited?.every(hasContent) || look.deletions !== deletionsIn(unstaged);
}

function deletionsIn(unstaged: Changes): string {
  return shortHash(
    [...unstaged]
      .flatMap(([path, entry]) => (entry ? [] : path))
      .sort()
      .join('\0'),
  );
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

/** A locked one may only be on a disk that is away. */
function listWorkTrees(repo: Repository): SharedState['workTrees'] {
  return linkedWorkTrees(repo).flatMap(({ id, root, isPresent, isLocked }) =>
    isPresent || isLocked ? [[id, root] as [string, string]] : [],
  );
}
