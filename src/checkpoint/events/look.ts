// A work tree's last look, and the tests that tell without a process that nothing can have been lost since.

import { isDeepStrictEqual } from 'node:util';
import { linkedWorkTrees } from '../../git/git-dir.js';
import type { Changes } from '../../git/objects/entry.js';
import { isEmptyFile } from '../../git/objects/objects.js';
import { readMerge } from '../../git/operation.js';
import type { RawPath } from '../../git/paths.js';
import { stampOfUserRefs } from '../../git/refs/ref-files.js';
import { stampOfHeadMoves } from '../../git/refs/reflog.js';
import type { Clone, Repository } from '../../git/stores.js';
import type { Look } from '../../state/event-records.js';
import { stateOf } from '../../state/state.js';
import { shortHash } from '../../support/hash.js';
import { privateTreeOf, type Snapshot } from '../scan/snapshot.js';
import type { SharedState } from './log.js';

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

/** Call before gitbak changes these files, so that after a kill the next look does not report them as lost work. */
export function noteChanging(repo: Clone, changing: RawPath[]): void {
  const file = stateOf(repo).look;
  const look = file.read();
  if (look) file.write({ ...look, changing });
}

/** Call after gitbak has written these files, so that the next look does not report them as lost work. */
export function noteWritten(repo: Clone, written: NonNullable<Look['written']>): void {
  const file = stateOf(repo).look;
  const look = file.read();
  if (look) file.write({ ...look, changing: undefined, written: (look.written ?? []).concat(written) });
}

/**
 * The fields of a look that come from the snapshot. `landed` is the commit that gitbak has moved the branch to, if any;
 * HEAD and the index then hold the snapshot's files.
 */
export function lookAt(
  repo: Clone,
  snapshot: Snapshot,
  landed: string | undefined,
): Omit<Look, 'time' | 'when' | 'stamps'> {
  const unstaged: Changes = landed ? new Map() : snapshot.unstaged;
  const edited = unstaged.size <= MOST_EDITED ? [...unstaged, ...(snapshot.private?.entries ?? [])] : undefined;
  return {
    head: { ...snapshot.head, commit: landed ?? snapshot.head.commit },
    headTree: landed ? snapshot.tree.oid : snapshot.headTree,
    tree: snapshot.tree.oid,
    privateTree: privateTreeOf(snapshot.private),
    nested: snapshot.nested,
    gitlinks: snapshot.gitlinks,
    merge: readMerge(repo),
    conflicts: snapshot.unmerged,
    indexStamp: landed ? '' : snapshot.indexStamp,
    edited: edited?.flatMap(([path, entry]) => (entry && !isEmptyFile(repo, entry) ? path : [])),
    deletions: deletionsIn(unstaged),
  };
}

/** A whole rebase is one event, so HEAD and the tracked files count as they were before it. All else is as it is now. */
export function lookInRebase(before: Look, snapshot: Snapshot, { when, stamps }: Pick<Look, 'when' | 'stamps'>): Look {
  const { sinceHead, staged, private: privateFiles } = snapshot;
  const untracked = sinceHead.flatMap(({ path, from, to }) =>
    from || staged.has(path) ? [] : [[path, to, false] as const],
  );
  const present = [
    ...untracked,
    ...[...(privateFiles?.entries ?? [])].map(([path, entry]) => [path, entry, true] as const),
  ];
  return {
    ...before,
    when,
    written: present.map((each) => [...each]),
    isInRebase: true,
    stamps: { ...stamps, moves: before.stamps.moves },
  };
}

export function mayHaveLostFiles(
  look: Look,
  { tree, unstaged, private: privateFiles, store, nested }: Snapshot,
): boolean {
  if (look.written || look.changing) return true;
  if (look.nested.some(({ path }) => !nested.some((each) => each.path === path))) return true;
  if (look.tree === tree.oid && look.privateTree === privateTreeOf(privateFiles)) return false;
  const hasContent = (path: RawPath): boolean => {
    const entry = unstaged.get(path) ?? privateFiles?.entries.get(path);
    return !!entry && !isEmptyFile(store, entry);
  };
  return !look.edited?.every(hasContent) || look.deletions !== deletionsIn(unstaged);
}

/** A locked work tree counts even if its folder is missing, since it may be on a disk that is unplugged. */
export function listWorkTrees(repo: Repository): SharedState['workTrees'] {
  return linkedWorkTrees(repo).flatMap(({ id, root, isPresent, isLocked }) =>
    isPresent || isLocked ? [[id, root] as [string, string]] : [],
  );
}

function deletionsIn(unstaged: Changes): string {
  return shortHash(
    [...unstaged]
      .flatMap(([path, entry]) => (entry ? [] : path))
      .sort()
      .join('\0'),
  );
}
