// What the state files hold, in format 1. A field may be added; none may go, or change its meaning.

import type { ClonePlace } from '../git/git-dir.js';
import type { Entry } from '../git/objects/entry.js';
import type { RawPath } from '../git/paths.js';
import type { Head } from '../git/refs/head.js';
import type { StashEntry } from '../git/refs/stash.js';
import type { Failure } from '../support/errors.js';

export interface Reachable {
  channel?: string;
}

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
  /** Patterns in gitignore syntax, of untracked files that are saved in the vault alone. */
  private?: readonly string[];
  /** @internal The files that gitbak itself writes to. Saved, they would make each checkpoint the cause of the next. */
  outputs?: readonly string[];
}

export interface SavingSettings extends GuardSettings {
  prefix: string;
  sign: boolean;
  // A record of 0.1.0 lacks the rest.
  maxDisk: number;
  nested: boolean;
  vault?: boolean | 'auto';
  vaultDir?: string;
  hidden: boolean;
  prune: boolean;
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
  /** A checkpoint or an undo is completed if it is cut short. The others lead up to a `git commit`, and are taken back. */
  action: 'checkpoint' | 'undo' | 'finish' | 'commit';
  /** HEAD and the index before the change. */
  head: Head;
  indexStamp: string;
  /** The branch that moves, and that HEAD is on afterwards. Null if HEAD is detached and stays so. */
  branch: string | null;
  from: string | null;
  to: string | null;
  /** What the index holds afterwards. Absent in a journal of 0.1.0. */
  tree?: string;
  /** What the index and the files hold once `finish` has merged the other branch into them. */
  mergedTree?: string;
}

/** A repository inside the work tree, at one moment. */
export interface NestedState {
  path: string;
  /** A WHEN there: the id of its checkpoint, or `commit:<hash>` if it was clean. */
  id: string;
  /** That checkpoint's, which tells it from one with the same id in another repository at that path. */
  time?: string;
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
  /** git would not give that file back byte for byte, so the kept one lasts as long as its checkpoint. */
  isConverted?: boolean;
}

/** What a restore, revert or undo did, as `undo` needs it. */
export interface UndoRecord {
  /** The ids of the checkpoint that was restored, and of the one that holds the work tree before. */
  source: string;
  before: string;
  /** With the permissions that each file had before, and where it is kept. */
  steps: RestoredPath[];
  /** The repositories inside that were restored along with it. Their records have the same `batch`. */
  nested?: string[];
  batch?: string;
  /** The paths among the steps that are private. */
  private?: RawPath[];
  /** The arguments with which gitbak does it again. */
  argv?: string[];
  /** For a restore with no WHEN: each path's versions that the user has had in turn, with the restored one last. */
  tried?: [path: RawPath, versions: string[]][];
}

/** Each session's highest number whose ref was removed. */
export interface RetiredNumbers {
  numbers: [session: string, number: number][];
}

export interface PackRecord {
  /** The packs that gitbak has made, and may join to a new one. Oldest first. */
  names: string[];
  /** The large blobs that only pruned checkpoints held, until git has deleted them. */
  pruned?: string[];
}

/** What a scan has found out, and the next process need not. */
export interface ScanFacts {
  /** Of the index and the config that the paths were listed from. */
  key: string;
  hidden: RawPath[];
  gitlinks: RawPath[];
  /** A commit with no checkpoints in its recent history. */
  plainHead?: string | null;
}

export interface DiskMeasurement {
  count: number;
  bytes: number;
  time: number;
  largest?: { path: string; bytes: number }[];
}

export interface RemoteState {
  remote: string;
  /** Each session's highest number that the remote is known to hold, and the lower ones that it lacks. */
  pushed: [session: string, number: number][];
  unsent?: string[];
  /** Commits that were pruned or rewritten here, and are still to be removed there. */
  obsolete?: [id: string, commit: string][];
  /** The same, as 0.1.0 noted them, without their commits. */
  pruned: string[];
  /** The URLs that pushes went to. */
  addresses?: string[];
  /** `remote` is a URL that a remote once had. Nothing is sent there, but obsolete copies are removed. */
  isFormer?: boolean;
  /** The fingerprints of the secrets that the user lets go there. */
  allowed?: string[];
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
  /** The names of the settings that came from git config, which a later start reads again. */
  configured?: string[];
  /** Of its git directory, so that it is known again after a move. */
  identity?: string;
  /** The watched folder in which it was found. */
  under?: string;
}

/** All that the background process is to protect. */
export interface ProtectedList<Entry = ListedWorkTree> {
  workTrees: Entry[];
  /** Every repository below each of these. `config.repoPath` is the folder. */
  folders: Entry[];
  /** For their settings. One that `isKeptOut` is also passed over in a folder. */
  stopped: (Entry & { isKeptOut?: boolean })[];
}

/** What a checkpoint's tree does not tell about the moment that it was taken. */
export interface LeftOut {
  skipped: RawPath[];
  /** The ignore patterns from outside the work tree. */
  patterns: string[];
  /** Of the private files. git stores none but the bit for running. */
  permissions?: [path: RawPath, mode: number][];
  /** Only for a state with no checkpoint. */
  nested?: NestedState[];
  privateTree?: string;
}

/** From `time` on, the files were those of `commit`, or of `checkpoint` again. No new checkpoint records that. */
export interface SeenState extends Head {
  time: number;
  checkpoint?: string;
  /** The files were those of `commit`, whether or not a checkpoint holds them too. */
  isClean?: boolean;
  /** The key of a `left-out` row. */
  leftOut: string;
}

/** From that number on, the session's checkpoints left this out. */
export interface SavedSpan {
  session: string;
  from: number;
  leftOut: string;
}

/** A restore, revert or undo. Its `UndoRecord`, and the files that it replaced, are in `folder`. */
export interface FileChangeRow {
  /** `undo` reverses gitbak's last change, and `event undo` any event. */
  verb: 'restore' | 'revert' | 'undo' | 'event undo';
  time: number;
  /** The same in each repository of the project that it changes. */
  batch: string;
  /** The checkpoint that holds the files as they were. */
  before: string;
  folder: string;
  /** While this process holds the work lock, the change is under way. */
  pid?: number;
}

/** One line of a work tree's history. */
export type HistoryRow =
  | ({ kind: 'left-out'; key: string } & LeftOut)
  | ({ kind: 'saved' } & SavedSpan)
  | ({ kind: 'seen' } & SeenState)
  | ({ kind: 'change' } & FileChangeRow)
  | { kind: 'ended'; batch: string };

/** What 0.2.0 kept in place of the history. Each list has its oldest entry first. */
export interface Seen {
  states: SeenState[];
  /** Whether a checkpoint has followed the last of the states. */
  isSavedSince: boolean;
  spans: SavedSpan[];
  leftOut: Record<string, LeftOut>;
}

/** Whether work was lost after a checkpoint, where the one that showed it has been pruned. */
export interface LossVerdicts {
  verdicts: [id: string, isBeforeLoss: boolean][];
}

export interface Forgotten {
  paths: RawPath[];
  /** Commits on branches that still hold one of them. Checkpoints that descend from these are not pushed. */
  commits: string[];
}

/** A clone's note of its vault. */
export interface VaultLink {
  path: string | null;
  /** The git directory's inode: a copy of the clone has another. */
  home: string;
  /** Why there is no vault, or why it could not be brought up to date. */
  problem?: string;
  /** That is a failure, and no reason for doing without one. */
  hasFailed?: boolean;
  /** Every pattern that has been given for private files. */
  private?: string[];
  /** See `VaultRecord`. */
  ownStamp?: string;
  /** The vault that the clone was rebuilt from, if it did not take that over. */
  rescuedFrom?: string;
  /** An earlier vault, which was deleted or given to another clone. */
  lost?: { path: string; at: number };
}

/** A vault's note of its clone. */
export interface VaultRecord extends ClonePlace {
  hash: 'sha1' | 'sha256';
  /** Whether it was on the clone's own file system. */
  isBeside: boolean;
  head: Head;
  /** Newest first. */
  stash: StashEntry[];
  updatedAt: number;
  /** It holds hidden checkpoints or private files, which the clone never had. */
  hasOwnContent?: boolean;
  isHidden?: boolean;
  private?: string[];
  /** The main work tree was last seen clean. */
  isClean?: boolean;
  /** The clone was last found damaged, or a session saw it go. */
  isGoing?: boolean;
  /** The last update before the current branch's ref was found gone, or rolled back. */
  headLostAfter?: number;
  /** How many refs the clone has lost, or has in an older state, by no doing of git's. */
  lostRefs?: number;
  /** The rebase, merge or the like that was under way in the main work tree. */
  operation?: string;
  /** Of the clone's packed refs. */
  packedStamp?: string;
  /** When those, its history or its log of events were first found gone. */
  fileLostAt?: number;
  /** Of the refs that only the vault has. The clone's link holds the same, unless that is an old copy's. */
  ownStamp?: string;
  /** The folder of a backup that it was made from. */
  unpackedFrom?: string;
  /** Since when it has held something that no backup was given. */
  unsentSince?: number;
  /** The packs that it shares with no clone. */
  ownPacks?: string[];
  /** The time of the clone's folder of packs, when the vault last had nothing to pack. */
  settledAt?: number;
  /** Objects of a forgotten file, which it must not link again. */
  unwanted?: string[];
  /** The days on which gitbak ran, and found the clone gone. */
  goneDays?: string[];
  isRescued?: boolean;
}

/** Where the user's backup goes. */
export interface BackupSetup {
  destination: string;
  /** The public key. */
  recipient: string;
  withPrivate: boolean;
  time: number;
}

/** What a vault has sent to the backup. */
export interface SentRecord {
  /** Its folder at the destination. */
  id: string;
  salt: string;
  /** The vault's inode: a copy of it has another, and so takes a folder of its own. */
  home: string;
  /** Of the set-up that the rest was sent under. */
  setup: string;
  files: [name: string, size: number][];
  last?: SentBundle;
  error?: string;
}

export interface SentBundle {
  generation: number;
  /** How many that generation has, and when its first was sent. */
  bundles: number;
  begunAt: number;
  sentAt: number;
  /** The commit that tells what the vault held, its tree, and the folder with their objects. */
  commit: string;
  tree: string;
  folder: string;
  root: string;
  refs: [ref: string, oid: string][];
  /** The commits of the newest checkpoints. */
  newest: string[];
  /** The commits at which its history ended. */
  shallow: string[];
  /** Of the paths that had been forgotten. */
  forgotten: string;
  /** The generation holds checkpoints that have been pruned since. */
  hasPruned: boolean;
}
