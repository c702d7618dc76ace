import { basename } from 'node:path';
import type { Skipped } from '../checkpoint/scan/skipped.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import type { Note } from '../checkpoint/store/writer.js';
import type { FileChange } from '../git/line-counts.js';
import { diff } from '../operations/diff.js';
import { runAttached } from '../process/programs.js';
import { Project } from '../project/project.js';
import { findDestroyed, listIgnoredFiles, stampsOf } from '../project/unsaved.js';
import { errorCode, type Failure, toFailure, usageError, type Warning } from '../support/errors.js';
import { pluck } from '../support/lists.js';
import { quoted } from '../support/text.js';
import { validateConfig } from './config.js';
import { Gitbak } from './gitbak.js';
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
  /** What went wrong after the `before` checkpoint: the command could not be run, or saving failed. */
  errors: Failure[];
  /** What differs from `before` now. Absent if that could not be found out. */
  files?: FileChange[];
  /** The skipped and the ignored paths that were deleted or changed meanwhile. No checkpoint holds them as they were. */
  destroyed?: { path: string; how: 'deleted' | 'changed'; detail: string; isIgnored?: boolean }[];
}

/** Runs a command under an implied session, or beside the live one. Rejects, without running it, if it cannot save. */
export async function exec(options: ExecOptions): Promise<ExecResult> {
  const { command, args = [] } = options;
  if (!command) throw usageError('there is no command to run', 'name it, as in: gitbak exec -- make');
  validateConfig(options);
  const onWarning = (warning: Warning): void => options.logger?.warn(withHint(warning));
  const project = await Project.open({ ...options, onWarning });
  const session = new ImpliedSession(Gitbak, project, { ...options, worktrees: options.worktrees ?? true });
  const errors: Failure[] = [];
  const noteError = (error: unknown): void => void errors.push(toFailure(error));
  // Only the program's name: its arguments may hold secrets.
  const note: Note = { label: `before ${basename(command).slice(0, 255)}`, reason: 'exec' };
  const { checkpoint: before, skipped } = await session.begin(note, noteError);
  const destroyedSince = await watchUnsaved(project, skipped);

  options.onStart?.((signal) => child.signal(signal));
  const child = runAttached(command, args);
  const exitCode = await child.exited.catch((error: unknown) => {
    const isMissing = errorCode(error) === 'ENOENT';
    errors.push({
      kind: 'command',
      message: `${quoted(command)} ${isMissing ? 'was not found' : `could not be run (${errorCode(error) ?? toFailure(error).message})`}`,
      hint: 'check its name; gitbak exec uses no shell, so a pipeline or an alias needs one',
    });
    return isMissing ? 127 : 126;
  });
  options.onExit?.();
  await session.end().catch(noteError);
  // If the last checkpoint failed, the diff fails too, and `errors` already has the reason.
  const change = before && (await diff({ ...options, from: before.id, stat: true }).catch(() => undefined));
  return { exitCode, before, errors, ...(change && { files: change.files }), destroyed: destroyedSince() };
}

/** Returns a function that lists the skipped and ignored paths which have changed or gone since this call. */
async function watchUnsaved(project: Project, skipped: readonly Skipped[]): Promise<() => ExecResult['destroyed']> {
  const { root } = project.repo;
  const paths = [...new Set([...pluck(skipped, 'path'), ...(await listIgnoredFiles(project))])];
  const before = stampsOf(root, paths);
  return () =>
    findDestroyed(before, stampsOf(root, paths)).map((each) => {
      const detail = skipped.find(({ path }) => path === each.path)?.detail;
      return detail ? { ...each, detail } : { ...each, detail: 'git ignores it', isIgnored: true };
    });
}
