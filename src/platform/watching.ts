import { type BigIntStats, type FSWatcher, type PathLike, statfsSync, watch } from 'node:fs';
import { isAbsolute } from 'node:path';
import { isPresent, statIfPresent } from './files.js';
import { withSlashes } from './paths.js';
import { readProc } from './processes.js';
import { IS_MAC, IS_WINDOWS } from './system.js';

/** Whether the system itself can watch a whole tree. On Linux, Node only imitates that. */
export const HAS_RECURSIVE_WATCH: boolean = IS_MAC || IS_WINDOWS;

// By their numbers in statfs(2).
const SHARED_FILE_SYSTEMS = Object.values({
  '9p, as /mnt/c under WSL 2': 0x01021997,
  'drvfs, under WSL 1': 0x53464846,
  'FUSE, as virtiofs and sshfs': 0x65735546,
  "Docker Desktop's fakeowner": 0x6a656a63,
  VirtualBox: 0x786f4256,
  Parallels: 0x7c7c6673,
  VMware: 0xbacbacbc,
  NFS: 0x6969,
  SMB: 0x517b,
  SMB2: 0xfe534d42,
  CIFS: 0xff534d42,
  Ceph: 0x00c36400,
  AFS: 0x5346414f,
  kAFS: 0x6b414653,
  Lustre: 0x0bd00bd0,
  GFS2: 0x01161970,
  OCFS2: 0x7461636f,
  GPFS: 0x47504653,
});

/** How many events the kernel holds for a process before it drops the rest. */
export function eventQueueSize(): number {
  return Number(readProc('sys/fs/inotify/max_queued_events') ?? 16_384);
}

/** `onName` gets a path from the folder, with a character for each byte. `onDoubt` means that events may have been lost. */
export function watchPath(
  path: PathLike,
  { recursive }: { recursive: boolean },
  onName: (name: string, isRename: boolean) => void,
  onDoubt: () => void,
): FSWatcher {
  const watcher = watch(path, { encoding: 'latin1', recursive, persistent: false }, (type, name) => {
    // Once the folder is deleted, Windows reports its whole path without end.
    if (name && IS_WINDOWS && isAbsolute(name)) watcher.close();
    else if (name) return onName(withSlashes(name), type === 'rename');
    onDoubt();
  });
  return watcher.on('error', onDoubt);
}

/** Whether writes to this folder may come from elsewhere, and so raise no event here. */
export function mayMissEvents(folder: string | Buffer): boolean {
  if (IS_WINDOWS) return /^\\\\(?![?.]\\[a-z]:)/i.test(String(folder));
  try {
    const { type } = statfsSync(folder);
    // macOS numbers its file systems as it loads them, so only the kind that it starts from is known to be local.
    return IS_MAC ? type !== statfsSync('/').type : SHARED_FILE_SYSTEMS.includes(type >>> 0);
  } catch {
    return false;
  }
}

/**
 * Returns a function that tells whether another folder has taken this folder's name. It says no while the name is free.
 */
export function rememberFolder(folder: string): () => boolean {
  const look = (): BigIntStats | undefined => (isPresent(folder) ? statIfPresent(folder) : undefined);
  const then = look();
  return () => {
    const now = look();
    if (!now || !then) return !!now;
    // A new folder often gets the inode of a deleted folder, so compare the birth times too. Where the file system has
    // none, Node gives the ctime instead.
    const areBirthsKnown = [then, now].some(({ birthtimeNs, ctimeNs }) => birthtimeNs !== ctimeNs);
    return now.dev !== then.dev || now.ino !== then.ino || (areBirthsKnown && now.birthtimeNs !== then.birthtimeNs);
  };
}
