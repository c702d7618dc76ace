// Programs that are the user's, or that outlive gitbak, and so do not fit a request and a result.

import type { ChildProcess, SpawnOptions, StdioOptions } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { constants } from 'node:os';
import type { Writable } from 'node:stream';
import { inGitsShell, launch, signalChild } from '../platform/launch.js';
import { NEUTRAL_FOLDER } from '../platform/paths.js';
import { childEnvironment, ownEnvironment } from './environment.js';

export interface Attached {
  /** The exit code as a shell gives it: 128 plus the number of a fatal signal. Rejects if it never started. */
  exited: Promise<number>;
  signal(signal: NodeJS.Signals): void;
}

/** Another place to run in. git's variables that point at a repository are then not passed on. */
export interface Elsewhere {
  cwd: string;
  env: Record<string, string>;
  /** Its output goes to stderr, or nowhere. */
  isQuiet: boolean;
}

/** Runs the user's command with gitbak's own terminal, and by default its folder and environment. */
export function runAttached(command: string, args: readonly string[], elsewhere?: Elsewhere): Attached {
  const options: SpawnOptions = elsewhere
    ? {
        cwd: elsewhere.cwd,
        env: childEnvironment(ownEnvironment, elsewhere.env),
        stdio: elsewhere.isQuiet ? 'ignore' : ['inherit', 2, 2],
      }
    : { stdio: 'inherit' };
  let child: ChildProcess | undefined;
  return {
    exited: new Promise((resolve, reject) => {
      child = launch(command, args, 'attached', options)
        .on('error', reject)
        .on('exit', (code, signal) => resolve(code ?? 128 + (signal ? constants.signals[signal] : 0)));
    }),
    signal: (signal: NodeJS.Signals): void => child && signalChild(child, 'attached', signal),
  };
}

/** `pager` is the user's own setting, which is a shell command for git too. */
export function openPager(pager: string): { input: Writable; exited: Promise<unknown> } {
  const env = { LESS: 'FRX', LV: '-c', ...childEnvironment(ownEnvironment) };
  // A pager that is not installed must not swallow the output.
  const script = `${pager}\n[ $? -ne 127 ] || exec cat`;
  const child = launch(...inGitsShell(script), 'attached', { env, stdio: ['pipe', 'inherit', 'inherit'] });
  const input = (child.stdin as Writable).on('error', () => {});
  return { input, exited: new Promise((resolve) => child.on('error', resolve).on('close', resolve)) };
}

/** Starts a process that outlives this one. Resolves when it ends, but does not keep this process alive for that. */
export function startDetached(command: readonly string[], errorFile: string): Promise<unknown> {
  const errors = openSync(errorFile, 'w', 0o600);
  const child = startApart(command, ['ignore', 'ignore', errors]);
  closeSync(errors);
  child.unref();
  return new Promise((resolve) => child.on('error', resolve).on('exit', resolve));
}

/**
 * Gives the input to a process that outlives this one. Resolves once the process has printed anything, or has ended.
 */
export function handOver(command: readonly string[], input: string): Promise<unknown> {
  const child = startApart(command, ['pipe', 'pipe', 'ignore']);
  child.stdin?.on('error', () => {}).end(input);
  return new Promise((resolve) => child.on('error', resolve).on('exit', resolve).stdout?.on('data', resolve));
}

function startApart([program = '', ...args]: readonly string[], stdio: StdioOptions): ChildProcess {
  return launch(program, args, 'service', { cwd: NEUTRAL_FOLDER, env: childEnvironment(ownEnvironment), stdio });
}
