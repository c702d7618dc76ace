// What the state files hold, in format 1. A field may be added; none may go, or change its meaning.
import type { Entry } from '../git/entry.js';
import type { Head } from '../git/head.js';
import type { RawPath } from '../git/paths.js';
import type { Failure } from '../support/errors.js';
import type { Reachable } from './reach.js';

export type Mode = 'session-branch' | 'current-branch' | 'shadow';

/** Why checkpoints go aside instead of onto the session's branch. */
export interface Aside {
  reason: 'operation' | 'unmerged' | 'other-branch' | 'locked' | 'staged';
  /** The reason in words. */
  detail: string;
}

/** Which untracked files are left out. Tracked files are always saved. */
export interface GuardSettings {
  /** Patterns in gitignore syntax. */
  exclude: readonly string[];
  /** Patterns in gitignore syntax that lift `exclude` and every guard, though not `.gitignore`. */
  include: readonly string[];
  /** In bytes. Default: 50MB. */
  maxFileSize: number;
}

export interface SavingSettings extends GuardSettings {
  prefix: string;
  sign: boolean;
}

export interface SessionClaim extends Reachable {
  /** Run by the background process. */
  background?: boolean;
  /** Started by gitbak for its own ends. It gives way to a session that the user starts. */
  implied?: boolean;
}

/** The present or most recent session of a work tree. */
export interface SessionRecord {
  session: string;
  mode: Mode;
  branch: string | null;
  startedFrom: string | null;
  settings: SavingSettings;
  /** The command that a hint adds a flag to, so that the flag takes effect beside this session. */
  command?: string;
  /** The flags that give its settings, as words. */
  flags?: readonly string[];
  aside: Aside | null;
  error: (Failure & { time: string }) | null;
}

/** A change of a branch and the index that is under way. */
export interface Journal {
  /** A checkpoint is completed if it is cut short. The others lead up to a `git commit`, and are taken back. */
  action: 'checkpoint' | 'finish' | 'commit';
  /** HEAD and the index before the change. */
  head: Head;
  indexStamp: string;
  /** The branch that moves, and that HEAD is on afterwards. Null if HEAD is detached and stays so. */
  branch: string | null;
  from: string | null;
  to: string | null;
  /** What the index holds afterwards. Absent in a journal of 0.1.0. */
  tree?: string;
}

/** What a restore did to one path. */
export interface RestoredPath {
  path: RawPath;
  from: Entry | null;
  to: Entry | null;
  /** The permissions to give the file. By default it keeps those it has. */
  permissions?: number;
  /** A kept file, under the state folder, to use in place of the one that git would write. */
  original?: string;
}

/** The last restore, as `undo` needs it. */
export interface UndoRecord {
  /** The ids of the checkpoint that was restored, and of the one that holds the work tree before. */
  source: string;
  before: string;
  /** With the permissions that each file had before, and where it is kept. */
  steps: RestoredPath[];
}

/** Each session's highest number whose ref was removed. */
export interface RetiredNumbers {
  numbers: [session: string, number: number][];
}

export interface DiskMeasurement {
  count: number;
  bytes: number;
  time: number;
}

export interface RemoteState {
  remote: string;
  /** Each session's highest number that the remote is known to hold. */
  pushed: [session: string, number: number][];
  /** Checkpoints that were pruned here, and are still to be removed there. */
  pruned: string[];
  error: string | null;
}

export interface RemoteRecord {
  machine: string;
  /** The git directory's inode: a copy of the clone has another, and so takes a name of its own. */
  home: string;
  remotes: RemoteState[];
}

export interface DaemonClaim extends Reachable {
  version: string;
}

/** A work tree that the background process protects. */
export interface ListedWorkTree {
  /** The session's config, as the library takes it. `repoPath` is the work tree's root. */
  config: { repoPath: string };
  /** The session's branch, once it has one. A restart carries on with it. */
  branch?: string;
  debug?: boolean;
  logFile?: string;
  /** What git and its filters need of the shell that started it. */
  environment?: Record<string, string>;
  /** The root as that shell named it, if that is through a symlink. */
  typedRoot?: string;
}
