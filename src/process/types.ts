import { GitbakError } from '../support/errors.js';

/**
 * Why gitbak runs git. Requests of one purpose never wait for those of another.
 * - `save`: part of a checkpoint, or of another change to the repository.
 * - `read`: answers a question, as for `status` or `log`.
 * - `transfer`: talks to a remote.
 * - `maintenance`: repacking. It has no deadline.
 */
export type Purpose = 'save' | 'read' | 'transfer' | 'maintenance';

export interface CommandRequest {
  /** The program. Default: `git`. */
  command?: string;
  /** Handed to the program as they are; no shell is involved. */
  args: readonly string[];
  cwd: string;
  /** Added to the inherited environment, from which the repository-redirecting `GIT_*` variables are dropped. */
  env?: Readonly<Record<string, string>>;
  stdin?: string | Buffer;
  signal?: AbortSignal;
  /** An executor may ignore this. */
  purpose?: Purpose;
  /** Default: no deadline. */
  timeoutMs?: number;
  /** For stdout and stderr together. Default: 256MB. */
  maxOutputBytes?: number;
  /**
   * - `isolated` (default): in its own process group, out of reach of Ctrl+C, and ended with its descendants.
   * - `everyday`: a git command that needs none of that, since it can simply be run again.
   * - `terminal`: on the user's terminal, for a pager or an editor. No output is captured.
   */
  style?: 'isolated' | 'everyday' | 'terminal';
  /** It goes on after gitbak has exited, and no output is captured. An executor may ignore this. */
  isDetached?: boolean;
  /**
   * The program prints this last, once it has answered all of `stdin`. It can then be kept for a request with the same
   * arguments that follows at once. An executor may ignore this.
   */
  lastOutput?: string;
}

export interface CommandResult {
  stdout: Buffer;
  stderr: Buffer;
  exitCode: number;
  durationMs: number;
}

/** Resolves whenever the program exits by itself, with whatever code; otherwise rejects with a `CommandError`. */
export interface CommandExecutor {
  execute(request: CommandRequest): Promise<CommandResult>;
}

export type CommandFailure = 'not-started' | 'timeout' | 'aborted' | 'killed' | 'output-limit';

/** The program never ran, or never gave an exit code. */
export class CommandError extends GitbakError {
  override readonly name: string = 'CommandError';
  readonly reason: CommandFailure;

  constructor(reason: CommandFailure, message: string, hint?: string) {
    super('command', message, { hint });
    this.reason = reason;
  }
}
