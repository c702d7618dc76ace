import { basename } from 'node:path';
import type { Checkpoint } from '../checkpoint/store/format.js';
import type { Note } from '../checkpoint/store/writer.js';
import { openRepository, type Repository } from '../git/repository.js';
import { checkpointOnce } from '../operations/now.js';
import { runAttached } from '../process/programs.js';
import { errorCode, type Failure, GitbakError, toFailure } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { sessionLock } from '../worktree/live-session.js';
import type { RepoOptions } from '../worktree/work-tree.js';
import type { GitbakConfig } from './config.js';
import type { GitbakEvent } from './events.js';
import { Gitbak, type GitbakDependencies } from './gitbak.js';

export interface ExecOptions extends GitbakConfig, Omit<GitbakDependencies, 'interactor'> {
  /** Run with no shell, and with this process's folder, environment and terminal. */
  command: string;
  args?: readonly string[];
  /** Called just before the command starts, with a function that sends it a signal from then on. */
  onStart?(sendSignal: (signal: NodeJS.Signals) => void): void;
  /** Called once it has ended, before the last checkpoint. */
  onExit?(): void;
  onEvent?(event: GitbakEvent): void;
}

export interface ExecResult {
  /** As a shell gives it: 128 plus the number of a fatal signal, 127 if there is no such command. */
  exitCode: number;
  /** The work tree before the command. */
  before: Checkpoint | null;
  /** What went wrong after that checkpoint: the command could not be run, or saving failed. */
  errors: Failure[];
}

interface Protection {
  before: Checkpoint | null;
  /** Takes the last checkpoint. */
  end(): Promise<unknown>;
}

/** Runs a command under a shadow session, or beside the live one. Rejects, without running it, if it cannot save. */
export async function exec(options: ExecOptions): Promise<ExecResult> {
  const { command, args = [] } = options;
  if (!command)
    throw new GitbakError('usage', 'there is no command to run', { hint: 'name it, as in: gitbak exec -- make' });
  const repo = await openRepository(options.repoPath, options);
  const errors: Failure[] = [];
  const noteError = (error: unknown): void => void errors.push(toFailure(error));
  // Only the program's name: its arguments may hold secrets.
  const note: Note = { label: `before ${basename(command).slice(0, 255)}`, reason: 'exec' };
  const isLive = sessionLock(repo).holder() !== undefined;
  const { before, end } = await (isLive
    ? joinSession(repo, options, note)
    : startSession(repo, options, note, noteError));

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
  await end().catch(noteError);
  return { exitCode, before, errors };
}

async function startSession(
  repo: Repository,
  options: ExecOptions,
  note: Note,
  onError: (error: unknown) => void,
): Promise<Protection> {
  const gitbak = new Gitbak({ ...options, shadow: true }, options);
  if (options.onEvent) gitbak.on('event', options.onEvent);
  const { checkpoint } = await gitbak.iterate(note);
  const stop = new AbortController();
  const running = gitbak.run(stop.signal).then(() => stop.signal.aborted, onError);
  const end = async (): Promise<void> => {
    stop.abort();
    // If the session ended early, what the command wrote since is still to be saved.
    if (!(await running)) await checkpointOnce(repo, options, {});
  };
  return { before: checkpoint, end };
}

/** The live session already saves during the command. */
async function joinSession(repo: Repository, options: RepoOptions, note: Note): Promise<Protection> {
  const { checkpoint } = await checkpointOnce(repo, options, note);
  return { before: checkpoint, end: (): Promise<unknown> => checkpointOnce(repo, options, {}) };
}
