import { basename } from 'node:path';
import type { Checkpoint } from '../checkpoint/store/format.js';
import type { Note } from '../checkpoint/store/writer.js';
import { runAttached } from '../process/programs.js';
import { errorCode, type Failure, GitbakError, toFailure, type Warning } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { WorkTree } from '../worktree/work-tree.js';
import { validateConfig } from './config.js';
import { type ImpliedOptions, ImpliedSession } from './implied.js';
import { withHint } from './narrate.js';

export interface ExecOptions extends ImpliedOptions {
  /** Run with no shell, and with this process's folder, environment and terminal. */
  command: string;
  args?: readonly string[];
  /** Called just before the command starts, with a function that sends it a signal from then on. */
  onStart?(sendSignal: (signal: NodeJS.Signals) => void): void;
  /** Called once it has ended, before the last checkpoint. */
  onExit?(): void;
}

export interface ExecResult {
  /** As a shell gives it: 128 plus the number of a fatal signal, 127 if there is no such command. */
  exitCode: number;
  /** The work tree before the command. */
  before: Checkpoint | null;
  /** What went wrong after that checkpoint: the command could not be run, or saving failed. */
  errors: Failure[];
}

/** Runs a command under an implied session, or beside the live one. Rejects, without running it, if it cannot save. */
export async function exec(options: ExecOptions): Promise<ExecResult> {
  const { command, args = [] } = options;
  if (!command)
    throw new GitbakError('usage', 'there is no command to run', { hint: 'name it, as in: gitbak exec -- make' });
  validateConfig(options);
  const onWarning = (warning: Warning): void => options.logger?.warn(withHint(warning));
  const session = new ImpliedSession(await WorkTree.open({ ...options, onWarning }), {
    ...options,
    worktrees: options.worktrees ?? true,
  });
  const errors: Failure[] = [];
  const noteError = (error: unknown): void => void errors.push(toFailure(error));
  // Only the program's name: its arguments may hold secrets.
  const note: Note = { label: `before ${basename(command).slice(0, 255)}`, reason: 'exec' };
  const before = await session.begin(note, noteError);

  options.onStart?.((signal) => child.signal(signal));
  const child = runAttached(command, args);
  const exitCode = await child.exited.catch((error: unknown) => {
    const isMissing = errorCode(error) === 'ENOENT';
    errors.push({
      kind: 'command',
      message: `${quoted(command)} ${isMissing ? 'was not found' : `could not be run (${errorCode(error)})`}`,
      hint: 'check its name; gitbak exec uses no shell, so a pipeline or an alias needs one',
    });
    return isMissing ? 127 : 126;
  });
  options.onExit?.();
  await session.end().catch(noteError);
  return { exitCode, before, errors };
}
