import { closeSync, constants, fstatSync, openSync, readFileSync, readlinkSync } from 'node:fs';
import { tmpdir, uptime } from 'node:os';
import { join } from 'node:path';
import { steadyMs } from '../support/clock.js';
import { errorCode } from '../support/errors.js';
import { MINUTE } from '../support/units.js';
import { listIfPresent, uniqueName } from './files.js';
import { IS_WINDOWS } from './system.js';

/** Tells a process from a later process that was given the same id. */
export interface ProcessIdentity {
  pid: number;
  /** When the process started, in the system's own terms. On Windows, the file of `holdLifeSign`. Absent if unknown. */
  birth?: string;
  /** When the machine booted, by the wall clock. */
  bootTime: number;
  /** On Linux, its PID namespace, which decides what processes it can see. */
  space?: string;
}

interface Description {
  birth: string;
  /** As `ps` shows it: Z is dead but not yet collected, T is suspended. */
  state: string;
}

// libuv's UV_FS_O_EXLOCK and UV_FS_O_TEMPORARY on Windows, for which Node has no names.
const NOT_SHARED = 0x10000000;
const DELETED_ON_CLOSE = 0x40;

const HAS_PROC = statFields(process.pid) !== undefined;
// A lock's holder is looked at many times a second, and without /proc each look starts a process.
const PS_REUSED_MS = 1000;

let own: ProcessIdentity | undefined;
let lastPs: { pid: number; at: number; description: Description | undefined } | undefined;

export function ownIdentity(): ProcessIdentity {
  own ??= {
    pid: process.pid,
    birth: IS_WINDOWS ? holdLifeSign() : describe(process.pid)?.birth,
    bootTime: 0,
    space: ownSpace(),
  };
  return { ...own, bootTime: bootTime() };
}

/** Where the start time is unknown, any process with the same id since the same boot counts as that process. */
export function isAlive(identity: ProcessIdentity): boolean {
  // Undefined also for another user's process, whose file cannot be opened.
  const isSignHeld = IS_WINDOWS && identity.birth ? isLifeSignHeld(identity.birth) : undefined;
  if (isSignHeld !== undefined) return isSignHeld;
  if (HAS_PROC || (!IS_WINDOWS && identity.birth && ownIdentity().birth)) return isProvenAlive(identity);
  return processExists(identity.pid) && Math.abs(bootTime() - identity.bootTime) < MINUTE;
}

/** Whether the process ran since this boot in another PID namespace, such as a container, and so cannot be seen. */
export function isOutOfSight({ space, bootTime: then }: ProcessIdentity): boolean {
  return space !== undefined && space !== ownSpace() && Math.abs(bootTime() - then) < MINUTE;
}

/** Whether the process with this id is certain to be that very process. Send no signal without it. */
export function isProvenAlive({ pid, birth }: ProcessIdentity): boolean {
  if (!birth || !processExists(pid)) return false;
  if (IS_WINDOWS) return isLifeSignHeld(birth) ?? false;
  const found = describe(pid);
  return found?.birth === birth && !found.state.startsWith('Z');
}

/** Sends SIGTERM, and wakes the process in case it is suspended. On Windows it ends at once. */
export function askToEnd(pid: number): void {
  try {
    for (const signal of ['SIGTERM', 'SIGCONT']) process.kill(pid, signal);
  } catch {
    // It has just ended by itself.
  }
}

/** Whether the process is suspended, as after Ctrl+Z. */
export function isSuspended(pid: number): boolean {
  return describe(pid)?.state.startsWith('T') ?? false;
}

export function processExists(pid: number): boolean {
  if (!Number.isInteger(pid) || pid <= 0) return false;
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errorCode(error) === 'EPERM';
  }
}

/** Whether keys pressed on the terminal reach this process. Undefined where the system does not tell. */
export function isInForeground(): boolean | undefined {
  const [, , group, , , terminalGroup] = statFields(process.pid) ?? [];
  return group === undefined ? undefined : group === terminalGroup;
}

/** The arguments of each process of this name that runs in the folder. None where the system does not tell. */
export function processesIn(folder: string, name: string): string[][] {
  const pids = (HAS_PROC ? listIfPresent('/proc') : []).filter(
    (pid) => /^\d+$/.test(pid) && readProc(`${pid}/comm`) === `${name}\n`,
  );
  return pids.flatMap((pid) => {
    try {
      return readlinkSync(`/proc/${pid}/cwd`) === folder ? [readProc(`${pid}/cmdline`)?.split('\0') ?? []] : [];
    } catch {
      return [];
    }
  });
}

function ownSpace(): string | undefined {
  try {
    return readlinkSync('/proc/self/ns/pid');
  } catch {
    return undefined;
  }
}

function bootTime(): number {
  return Math.round(Date.now() - uptime() * 1000);
}

/**
 * Windows gives a process's start time only through a slow program. So each gitbak instead holds a file that nobody
 * else can open while it lives.
 */
function holdLifeSign(): string | undefined {
  const path = join(tmpdir(), `gitbak-${uniqueName()}.alive`);
  try {
    openSync(path, constants.O_CREAT | constants.O_EXCL | constants.O_WRONLY | NOT_SHARED | DELETED_ON_CLOSE);
    return path;
  } catch {
    return undefined;
  }
}

function isLifeSignHeld(path: string): boolean | undefined {
  try {
    closeSync(openSync(path, 'r'));
    return false;
  } catch (error) {
    return { EBUSY: true, ENOENT: false }[errorCode(error) ?? ''];
  }
}

function describe(pid: number): Description | undefined {
  if (IS_WINDOWS) return undefined;
  if (HAS_PROC) {
    const fields = statFields(pid);
    return (
      fields && { state: fields[0] ?? '', birth: `${readProc('sys/kernel/random/boot_id')?.trim()}/${fields[19]}` }
    );
  }
  if (lastPs?.pid !== pid || steadyMs() - lastPs.at > PS_REUSED_MS) {
    lastPs = { pid, at: steadyMs(), description: askPs(pid) };
  }
  return lastPs.description;
}

function askPs(pid: number): Description | undefined {
  // The time is given to the second only, so the program's name is part of the birth.
  const args = ['-o', 'state=', '-o', 'lstart=', '-o', 'ucomm=', '-p', String(pid)];
  // Loaded late, because an agent's hook imports this module and should not wait for `node:child_process`.
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const { stdout } = spawnSync('/bin/ps', args, { env: { LC_ALL: 'C', TZ: 'UTC' }, encoding: 'utf8' });
  const [state, ...birth] = (stdout ?? '').trim().split(/\s+/);
  return state ? { state, birth: birth.join(' ') } : undefined;
}

/** The fields of proc_pid_stat(5) from the state on. */
function statFields(pid: number): string[] | undefined {
  const stat = readProc(`${pid}/stat`);
  return stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
}

/** Undefined where there is no /proc. */
export function readProc(path: string): string | undefined {
  if (IS_WINDOWS) return undefined;
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    return undefined;
  }
}

/** The file behind `gitbak > out.log`, where the system tells. */
export function redirectedTo(descriptor: number): string[] {
  try {
    return fstatSync(descriptor).isFile() ? [readlinkSync(`/proc/self/fd/${descriptor}`)] : [];
  } catch {
    return [];
  }
}
