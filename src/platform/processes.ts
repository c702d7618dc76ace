import { readFileSync, readlinkSync } from 'node:fs';
import { uptime } from 'node:os';
import { errorCode } from '../support/errors.js';
import { listIfPresent } from '../support/files.js';
import { MINUTE } from '../support/units.js';

/** Tells one process from a later one that was given the same id. */
export interface ProcessIdentity {
  pid: number;
  /** Linux: the boot and the moment in it at which the process started. */
  birth?: string;
  /** Elsewhere: when the machine booted, by the wall clock. */
  bootTime: number;
}

const ownBirth = birthOf(process.pid);

export function ownIdentity(): ProcessIdentity {
  return { pid: process.pid, birth: ownBirth, bootTime: bootTime() };
}

export function isAlive(identity: ProcessIdentity): boolean {
  if (!processExists(identity.pid)) return false;
  if (ownBirth) return birthOf(identity.pid) === identity.birth;
  return Math.abs(bootTime() - identity.bootTime) < MINUTE;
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

function birthOf(pid: number): string | undefined {
  const fields = statFields(pid);
  // A zombie still answers to its id, though it is dead.
  if (!fields || fields[0] === 'Z') return undefined;
  return `${readProc('sys/kernel/random/boot_id')?.trim()}/${fields[19]}`;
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
