import { readProc } from './processes.js';

/** Whether the system itself can watch a whole tree. On Linux, Node only imitates that. */
export const HAS_RECURSIVE_WATCH: boolean = ['darwin', 'win32'].includes(process.platform);

/** How many events the kernel holds for a process before it drops the rest. */
export function eventQueueSize(): number {
  return Number(readProc('sys/fs/inotify/max_queued_events') ?? 16_384);
}
