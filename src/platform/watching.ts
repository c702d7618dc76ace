import type { FSWatcher, PathLike } from 'node:fs';
import { watch } from 'node:fs';
import { isAbsolute } from 'node:path';
import { withSlashes } from './paths.js';
import { readProc } from './processes.js';
import { IS_MAC, IS_WINDOWS } from './system.js';

/** Whether the system itself can watch a whole tree. On Linux, Node only imitates that. */
export const HAS_RECURSIVE_WATCH: boolean = IS_MAC || IS_WINDOWS;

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
