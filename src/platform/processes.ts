import { fstatSync, readFileSync, readlinkSync } from 'node:fs';
import { uptime } from 'node:os';
import { errorCode } from '../support/errors.js';
import { listIfPresent } from '../support/files.js';
import { MINUTE } from '../support/units.js';

/** Tells one process from a later one that was given the same id. */
export interface ProcessIdentity {
  pid: number;
  /** When the process started, in the system's own terms. Absent where it does not tell. */
  birth?: string;
  /** When the machine booted, by the wall clock. */
  bootTime: number;
}

interface Description {
  birth: string;
  /** As `ps` shows it: Z is dead but not yet collected, T is suspended. */
  state: string;
}

const HAS_PROC = statFields(process.pid) !== undefined;
// A lock's holder is looked at many times a second, and without /proc each look starts a process.
const PS_REUSED_MS = 1000;

let own: ProcessIdentity | undefined;
let lastPs: { pid: number; at: number; description: Description | undefined } | undefined;

export function ownIdentity(): ProcessIdentity {
  own ??= { pid: process.pid, birth: describe(process.pid)?.birth, bootTime: 0 };
  return { ...own, bootTime: bootTime() };
}

/** Where nothing tells two processes apart, one with the same id since the same boot counts as alive. */
export function isAlive(identity: ProcessIdentity): boolean {
  if (HAS_PROC || (identity.birth && ownIdentity().birth)) return isProvenAlive(identity);
  return processExists(identity.pid) && Math.abs(bootTime() - identity.bootTime) < MINUTE;
}

/** Whether the process with this id is certain to be that very process. Send no signal without it. */
export function isProvenAlive({ pid, birth }: ProcessIdentity): boolean {
  if (!birth || !processExists(pid)) return false;
  const found = describe(pid);
  return found?.birth === birth && !found.state.startsWith('Z');
}

/** Sends SIGTERM, and wakes the process in case it is suspended. */
export function askToEnd(pid: number): void {
  try {
    for (const signal of ['SIGTERM', 'SIGCONT']) process.kill(pid, signal);
  } catch {
    // It has just ended by itself.
  }
}

/** As after Ctrl+Z. */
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
  const pids = listIfPresent('/proc').filter((pid) => /^\d+$/.test(pid) && readProc(`${pid}/comm`) === `${name}\n`);
  return pids.flatMap((pid) => {
    try {
      return readlinkSync(`/proc/${pid}/cwd`) === folder ? [readProc(`${pid}/cmdline`)?.split('\0') ?? []] : [];
    } catch {
      return [];
    }
  });
}

function bootTime(): number {
  return Math.round(Date.now() - uptime() * 1000);
}

function describe(pid: number): Description | undefined {
  if (HAS_PROC) {
    const fields = statFields(pid);
    return (
      fields && { state: fields[0] ?? '', birth: `${readProc('sys/kernel/random/boot_id')?.trim()}/${fields[19]}` }
    );
  }
  if (lastPs?.pid !== pid || performance.now() - lastPs.at > PS_REUSED_MS) {
    lastPs = { pid, at: performance.now(), description: askPs(pid) };
  }
  return lastPs.description;
}

function askPs(pid: number): Description | undefined {
  // The time is given to the second only, so the program's name is part of the birth.
  const args = ['-o', 'state=', '-o', 'lstart=', '-o', 'ucomm=', '-p', String(pid)];
  // Loaded only here, since a hook needs this file and should not wait for that one.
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
  try {
    return readFileSync(`/proc/${path}`, 'latin1');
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
