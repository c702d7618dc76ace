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
  // A record of 0.1.0 lacks the fields below.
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
  /**
   * If cut short, a checkpoint or an undo is completed. `finish` and `commit` lead to a `git commit`, and are taken
   * back.
   */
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
  /** The checkpoint's time. A repository that later takes the same path may use the same id, but not the same time. */
  time?: string;
}

/** What a restore did to one path. */
export interface RestoredPath {
  path: RawPath;
  from: Entry | null;
  to: Entry | null;
  /** The permissions to give the file. By default it keeps those it has. */
  permissions?: number;
  /** A copy of the file under the state folder, to use in place of the content that git would write. */
  original?: string;
  /** git would not give the file back byte for byte, so `original` is kept as long as its checkpoint. */
  isConverted?: boolean;
}

/** What a restore, revert or undo did, as `undo` needs it. */
export interface UndoRecord {
  /** `source` is the checkpoint that was restored. `before` is the checkpoint that holds the work tree from before. */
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
  /** The packs that gitbak has made, and may merge into a new pack. Oldest first. */
  names: string[];
  /** The large blobs that only pruned checkpoints held, until git has deleted them. */
  pruned?: string[];
}

/** What a scan has learnt from the whole index, so that the next process need not ask git again. */
export interface ScanFacts {
  /** A stamp of the index and the config that the paths were listed from. */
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
  /** Each session's highest number that the remote is known to hold. `unsent` has the lower ids that it lacks. */
  pushed: [session: string, number: number][];
  unsent?: string[];
  /** Commits that were pruned or rewritten here, and are still to be removed there. */
  obsolete?: [id: string, commit: string][];
  /** Obsolete checkpoints as 0.1.0 noted them: ids without commits. */
  pruned: string[];
  /** It has answered once, so it may hold checkpoints even if no push ran to its end. */
  wasReached?: boolean;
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
  /** The git directory's inode. A copy of the clone has another inode, and so takes its own `machine` name. */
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
  /** Identifies its git directory, so that the work tree is recognized after a move. */
  identity?: string;
  /** The watched folder in which it was found. */
  under?: string;
}

/** All that the background process is to protect. */
export interface ProtectedList<Entry = ListedWorkTree> {
  workTrees: Entry[];
  /** Every repository below each of these. `config.repoPath` is the folder. */
  folders: Entry[];
  /** Stopped work trees, kept for their settings. An entry that `isKeptOut` is also left out of a folder's search. */
  stopped: (Entry & { isKeptOut?: boolean })[];
}

/** What a checkpoint's tree does not tell about the moment that it was taken. */
export interface LeftOut {
  skipped: RawPath[];
  /** The ignore patterns from outside the work tree. */
  patterns: string[];
  /** The permissions of the private files. git itself stores only the executable bit. */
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

/** The session's checkpoints from number `from` on left out what the `left-out` row with this key lists. */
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

/** Whether work was lost after a checkpoint. Noted when the next checkpoint, which showed the answer, is pruned. */
export interface LossVerdicts {
  verdicts: [id: string, isBeforeLoss: boolean][];
}

export interface Forgotten {
  paths: RawPath[];
  /**
   * Commits on branches that still hold a forgotten path. Checkpoints that descend from these commits are not pushed.
   */
  commits: string[];
}

/** A clone's note of its vault. */
export interface VaultLink {
  path: string | null;
  /** The git directory's inode, which tells the clone from a copy of it. */
  home: string;
  /** Why there is no vault, or why it could not be brought up to date. */
  problem?: string;
  /** `problem` is a failure, and not merely the reason why there is no vault. */
  hasFailed?: boolean;
  /** Every pattern that has been given for private files. */
  private?: string[];
  /** The vault's `VaultRecord.ownStamp`, as this clone last saw it. */
  ownStamp?: string;
  /** The vault that the clone was rebuilt from, if the clone did not take that vault over. */
  rescuedFrom?: string;
  /** An earlier vault, which was deleted or given to another clone. */
  lost?: { path: string; at: number };
}

/** A vault's note of its clone. */
export interface VaultRecord extends ClonePlace {
  hash: 'sha1' | 'sha256';
  /** Whether the vault was on the clone's own file system. */
  isBeside: boolean;
  head: Head;
  /** Newest first. */
  stash: StashEntry[];
  updatedAt: number;
  /** The vault holds hidden checkpoints or private files, which the clone never had. */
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
  /** A stamp of the clone's packed refs. */
  packedStamp?: string;
  /** When the clone's packed refs, history or log of events were first found missing. */
  fileLostAt?: number;
  /** A hash of the refs that only the vault has. The clone's link holds the same hash, and an old copy's does not. */
  ownStamp?: string;
  /** The backup folder that the vault was unpacked from. */
  unpackedFrom?: string;
  /** Since when the vault has held something that the backup lacks. */
  unsentSince?: number;
  /** The packs that the vault shares with no clone. */
  ownPacks?: string[];
  /** A stamp of the Git LFS files that are still needed, though the clone no longer has them. */
  ownLargeFiles?: string;
  /** The time of the clone's folder of packs, when the vault last had nothing to pack. */
  settledAt?: number;
  /** The objects of forgotten files, which the vault must not link again. */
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
  /** The vault's inode. A copy of the vault has another inode, and so takes its own folder at the destination. */
  home: string;
  /** A hash of the backup set-up under which `files` and `last` were sent. */
  setup: string;
  files: [name: string, size: number][];
  last?: SentBundle;
  error?: string;
}

export interface SentBundle {
  generation: number;
  /** How many bundles the generation has, and when its first bundle was sent. */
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
  /** A hash of the paths that had been forgotten. */
  forgotten: string;
  /** The generation holds checkpoints that have been pruned since. */
  hasPruned: boolean;
}
