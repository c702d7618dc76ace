// How a program is found, started and ended. `node:child_process` is loaded late, since a hook should not wait for it.

import type { ChildProcess, SpawnOptions, SpawnSyncReturns } from 'node:child_process';
import { existsSync } from 'node:fs';
import { basename, delimiter, isAbsolute, join, resolve } from 'node:path';
import { usageError } from '../support/errors.js';
import { NEUTRAL_FOLDER } from './paths.js';
import { IS_WINDOWS } from './system.js';

type Variables = Readonly<Record<string, string | undefined>>;

/**
 * - `attached`: on the user's terminal.
 * - `isolated`: out of reach of Ctrl+C, and it can be ended with its descendants.
 * - `lasting`: isolated, and it goes on after gitbak has exited.
 * - `service`: a gitbak of its own, which has no terminal at all.
 */
export type Manner = 'attached' | 'isolated' | 'lasting' | 'service';

/** Whether a program may be started by its name. Windows would look in the work tree first, and run what lies there. */
export const IS_PATH_SEARCH_SAFE: boolean = !IS_WINDOWS;

/** Whether a program may wait for its next request. On Windows, nobody could remove the files that it has open. */
export const MAY_KEEP_PROGRAMS: boolean = !IS_WINDOWS;

/** How many paths or refs one command line can take. On Windows a command line holds only 32,767 characters. */
export const MOST_ARGUMENTS: number = IS_WINDOWS ? 80 : 200;

// A process that outlives gitbak has no console on Windows, so each program that it starts would open a window.
// Started through this script, the process gets a hidden console instead.
const HIDDEN_CONSOLE_SCRIPT =
  "require('child_process').spawn(process.argv[1], process.argv.slice(2), { windowsHide: true, stdio: 'ignore' })";

export function launch(command: string, args: readonly string[], manner: Manner, options: SpawnOptions): ChildProcess {
  const { spawn } = process.getBuiltinModule('node:child_process');
  if (!IS_WINDOWS) return spawn(command, args, { ...options, detached: manner !== 'attached' });
  const program = findProgram(command, options.env, String(options.cwd ?? '.'));
  const hidden = { ...options, windowsHide: manner !== 'attached', detached: ['lasting', 'service'].includes(manner) };
  // Spawn a path that cannot exist, so that a missing program fails in the same way on every system.
  if (!program) return spawn(join(NEUTRAL_FOLDER, 'NUL', basename(command)), [], hidden);
  if (manner === 'lasting')
    return spawn(process.execPath, ['-e', HIDDEN_CONSOLE_SCRIPT, '--', program, ...args], hidden);
  if (!/\.(cmd|bat)$/i.test(program)) return spawn(program, args, hidden);
  const line = `"${[program, ...args].map(batchWord).join(' ')}"`;
  const flags = ['/d', '/e:on', '/v:off', '/s', '/c'];
  return spawn(systemProgram('cmd'), [...flags, line], { ...hidden, windowsVerbatimArguments: true });
}

/** The file that a command means. A name alone is looked for on PATH, and a path from `cwd`. */
export function findProgram(command: string, env: Variables = process.env, cwd: string = '.'): string | undefined {
  const onPath = (env.PATH ?? '').split(delimiter).map((folder) => folder.replace(/^"(.*)"$/, '$1'));
  const folders = basename(command) === command ? onPath.filter(isAbsolute) : [cwd];
  const endings = IS_WINDOWS && !/\.(exe|com|cmd|bat)$/i.test(command) ? ['.com', '.exe', '.bat', '.cmd'] : [''];
  const files = folders.flatMap((folder) => endings.map((ending) => resolve(folder, command + ending)));
  return files.find((file) => existsSync(file));
}

/** Unless the child is `attached`, its descendants get the signal too. Windows ends them all at once instead. */
export function signalChild(child: ChildProcess, manner: Manner, signal: NodeJS.Signals): void {
  const { pid } = child;
  if (!pid) return;
  try {
    if (IS_WINDOWS) {
      // Once the child has ended, its id may belong to another process.
      if (child.exitCode === null && child.signalCode === null)
        runSystemProgram('taskkill', ['/t', '/f', '/pid', `${pid}`]);
      child.kill();
    } else if (manner === 'attached') child.kill(signal);
    else process.kill(-pid, signal);
  } catch {
    // The whole group has already gone.
  }
}

/** The command that runs a script in the shell that git uses for its pager. On Windows only git can find it. */
export function inGitsShell(script: string): [command: string, args: string[]] {
  return IS_WINDOWS ? ['git', ['-c', `alias.gitbak-shell=!${script}`, 'gitbak-shell']] : ['sh', ['-c', script]];
}

/** To Windows, `Path` and `PATH` are one variable. */
export function variableName(name: string): string {
  return IS_WINDOWS ? name.toUpperCase() : name;
}

/** Runs a program that comes with Windows. */
export function runSystemProgram(name: string, args: readonly string[]): SpawnSyncReturns<string> {
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  return spawnSync(systemProgram(name), args, { windowsHide: true, encoding: 'utf8' });
}

function systemProgram(name: string): string {
  return join(process.env.SystemRoot ?? 'C:\\Windows', 'System32', `${name}.exe`);
}

/** Quotes an argument for a batch file such as npm.cmd, so that cmd.exe takes no part of it for its own syntax. */
function batchWord(text: string): string {
  if (/[\r\n]/.test(text)) throw usageError('Windows cannot hand a line break to a .cmd or .bat program');
  if (/^[\w+./:@\\-]+$/.test(text)) return text;
  const inQuotes = text.replace(/\\+(?="|$)/g, '$&$&').replaceAll('"', '""');
  // cmd.exe has no escape for `%`. An empty slice of the variable `cd` after each `%` keeps it from naming a variable.
  return `"${inQuotes.replaceAll('%', '%%cd:~,%')}"`;
}
