import type { GitConfig } from '../../git/config.js';
import type { TreeChange } from '../../git/diff.js';
import type { Changes, Conflicts, Entry } from '../../git/objects/entry.js';
import type { BuiltTree } from '../../git/objects/tree.js';
import type { RawPath } from '../../git/paths.js';
import type { Head } from '../../git/refs/head.js';
import type { Clone } from '../../git/stores.js';
import type { NestedState } from '../../state/records.js';
import type { Warning } from '../../support/errors.js';
import type { Checkpoint, NewSecret } from '../store/format.js';
import type { Skip } from './skipped.js';

/** The work tree at one moment. Its blobs are stored; its new trees are not, yet. */
export interface Snapshot {
  /** What `git add -A` would record, less the skipped paths. */
  tree: BuiltTree;
  /** Where its objects go: the clone, the vault, or a scratch folder. git can read all of its trees there. */
  store: Clone;
  /** Absent if no file is asked to be private. */
  private?: PrivateSnapshot;
  head: Head;
  headTree: string;
  indexStamp: string;
  config: GitConfig;
  /** From HEAD to the index. */
  staged: Changes;
  /** From the index to the files. */
  unstaged: Changes;
  /** From HEAD to the tree. */
  sinceHead: TreeChange[];
  /** The files that the user has staged, and has not committed in any version. */
  addedByUser: RawPath[];
  /** Files that the tree holds and the disk lacks, because git was told to overlook them. */
  overlooked: RawPath[];
  secrets: NewSecret[];
  /** The folders that the index holds as repositories. */
  gitlinks: RawPath[];
  /** Filled in by `saveNested`. Until then, the repositories inside that have changes are among the skips. */
  nested: NestedState[];
  unmerged: Conflicts;
  skips: ReadonlyMap<RawPath, Skip>;
  suspects: Suspects;
  /** Whether the whole work tree was looked at. */
  isFull: boolean;
  /** HEAD, the index and the rules from outside the work tree are as the scan before left them. */
  isGitAsBefore: boolean;
}

/** The private files at one moment. Their blobs are stored, and their trees are yet to be. */
export interface PrivateSnapshot {
  tree: BuiltTree;
  entries: Map<RawPath, Entry>;
  store: Clone;
}

/** The only paths that may differ from this HEAD or this index. */
export interface Suspects {
  paths: RawPath[];
  head: Head;
  indexStamp: string;
}

export interface ScanOptions {
  /** For a first scan: git looks at these paths only. */
  suspects?: Suspects;
  /** The only paths that have changed since the last scan, according to a watcher. */
  changed?: ReadonlySet<RawPath>;
  /**
   * No later scan will make up for this one, so read files again whatever their times say: a write through mmap need
   * not change the times.
   */
  isLast?: boolean;
  /**
   * The present time, for a routine checkpoint, which no user asked for. A large file that keeps changing may then be
   * put off.
   */
  routineAt?: number;
  /** If the clone is past `maxDisk`: why a large file waits, and the way out. Only a routine checkpoint heeds it. */
  overLimit?: Warning;
  /** The newest checkpoint, whose files need not be stored again. */
  last?: Checkpoint;
  /** Leave the vault alone, because it has failed. */
  avoidsVault?: boolean;
}

/** The id of the private files' tree. Undefined if there are no private files. */
export function privateTreeOf(files: PrivateSnapshot | undefined): string | undefined {
  return files?.entries.size ? files.tree.oid : undefined;
}
