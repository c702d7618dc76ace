// What the log of git's states and of events holds, in format 1. A field may be added; none may go, or change its meaning.

import type { TreeChange } from '../git/diff.js';
import type { Conflicts, Entry } from '../git/objects/entry.js';
import type { PausedMerge } from '../git/operation.js';
import type { RawPath } from '../git/paths.js';
import type { Head } from '../git/refs/head.js';
import type { RefUpdate } from '../git/refs/refs.js';
import type { StashEntry } from '../git/refs/stash.js';
import type { NestedState } from './records.js';

/** The staged versions, as a commit on HEAD that no ref of the clone names. */
export interface StagedState {
  commit: string;
  tree: string;
}

/** git's state as one work tree saw it, as far as it differs from the rows before. */
export interface GitRow {
  kind: 'git';
  time: number;
  workTree: string;
  /** A WHEN for the files then. */
  when: string;
  head: Head;
  staged?: StagedState;
  /** The branches and tags that have changed. Null for a deleted ref. */
  refs?: [ref: string, oid: string | null][];
  stash?: StashEntry[];
  /** The linked work trees. */
  workTrees?: [id: string, root: string][];
}

/**
 * `rewrite` is any other move that takes commits from a branch, as by a history filter. `deletion` is the deletion of
 * many files.
 */
export type EventKind =
  | 'reset'
  | 'amend'
  | 'rebase'
  | 'rewrite'
  | 'switch'
  | 'abort'
  | 'discard'
  | 'clean'
  | 'deletion'
  | 'branch'
  | 'tag'
  | 'stash'
  | 'worktree'
  | 'repository'
  | 'restore'
  | 'revert'
  | 'undo';

export interface EventRow {
  kind: 'event';
  number: number;
  type: EventKind;
  time: number;
  summary: string;
  /** Null if it concerns only what the work trees share. */
  workTree: string | null;
  /** The branch that HEAD was on. */
  branch: string | null;
  /** The checkpoint that holds the files which the event took away. */
  checkpoint?: string;
  /** The commits and tags that the vault keeps alive for the event, besides the commit in `staged`. */
  kept: string[];
  staged?: string;

  /** The event took little away, and was probably intended. */
  isSlight?: boolean;
  /** For what gitbak did itself: the change's batch, and the event that it takes back. */
  batch?: string;
  undoes?: number;
}

/** Thinning the log leaves this row with the highest event number, so that no number is used twice. */
export interface CountRow {
  kind: 'count';
  number: number;
}

export type EventLogRow = GitRow | EventRow | CountRow;

/** `from` is what the path held before the event. */
export interface PathEffect extends TreeChange {
  /** Where the event moved HEAD too: what the path held in HEAD's commit before. */
  committed?: Entry | null;
}

/** All that an event changed. */
export interface Effects {
  /** HEAD's commit right afterwards. */
  commit: string | null;
  /** The refs that moved, including a detached HEAD. */
  refs: RefUpdate[];
  /** Which of `refs` HEAD was on. */
  headRef?: string;
  /** Present if HEAD went to another branch, or was detached. `headRef` is then the ref that it went to. */
  switched?: { from: Head; to: Head };
  files: PathEffect[];
  /** Which paths in `files` are private. */
  private: RawPath[];
  staged: PathEffect[];
  /** The paths that were unmerged before. */
  conflicts?: Conflicts;
  stash?: { from: StashEntry[]; to: StashEntry[] };
  merge?: { from?: PausedMerge; to?: PausedMerge };
  /** The linked work tree that was removed. `files` and `staged` then describe that work tree. */
  workTree?: Head & { root: string };
  /** The repository inside that was removed. */
  repository?: RawPath;
  /** For what gitbak did itself: the events of the repositories inside that belong to it. */
  inside?: [path: RawPath, number: number][];
}

/** A work tree's last look, which the next is compared with. */
export interface Look {
  time: number;
  when: string;
  head: Head;
  headTree: string;
  tree: string;
  privateTree?: string;
  nested: NestedState[];
  gitlinks: RawPath[];
  staged?: StagedState;
  operation?: string;
  merge?: PausedMerge;
  conflicts: Conflicts;
  /** HEAD's newest reflog entries. Absent if gitbak's own move of the branch was the last. */
  lastMoves?: string[];
  /** The highest number in the log. */
  lastEvent?: number;
  /** The paths that gitbak is changing, or was when it was killed. */
  changing?: RawPath[];
  /** What gitbak itself has written since, and during a rebase the untracked files. */
  written?: [path: RawPath, entry: Entry | null, isPrivate: boolean][];
  /** The look was taken during a rebase. `written` then has all the untracked files. */
  isInRebase?: boolean;
  /** This field and the fields below show, without asking git, that nothing can have been lost. */
  stamps: { refs?: string; moves: string; workTrees: string };
  indexStamp: string;
  /** The paths with unstaged or private content. Absent if they are many. */
  edited?: RawPath[];
  deletions: string;
}
