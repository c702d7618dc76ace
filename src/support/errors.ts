/**
 * - `usage`: a setting or argument is wrong.
 * - `repository`: the folder is not a work tree that gitbak can use.
 * - `git`: git ran and said no.
 * - `command`: a program never ran, or never ended by itself.
 * - `busy`: another session or command holds the work tree.
 * - `refused`: going on would lose or rewrite something, or there is nothing to act on.
 * - `cancelled`: the user broke off at a prompt.
 * - `system`: the operating system refused, as when the disk is full.
 */
export type ErrorKind = 'usage' | 'repository' | 'git' | 'command' | 'busy' | 'refused' | 'cancelled' | 'system';

/** Every failure that gitbak expects: the message names the cause, the hint the next step. */
export class GitbakError extends Error {
  override readonly name: string = 'GitbakError';
  readonly kind: ErrorKind;
  readonly hint: string | undefined;
  /** @internal As in a `Warning`. */
  readonly code: string | undefined;

  constructor(kind: ErrorKind, message: string, options: { hint?: string; code?: string; cause?: unknown } = {}) {
    super(message, options);
    this.kind = kind;
    this.hint = options.hint;
    this.code = options.code;
  }
}

export const usageError: MakeError = (message, hint) => new GitbakError('usage', message, { hint });
export const repositoryError: MakeError = (message, hint) => new GitbakError('repository', message, { hint });
export const busyError: MakeError = (message, hint) => new GitbakError('busy', message, { hint });
export const refusedError: MakeError = (message, hint) => new GitbakError('refused', message, { hint });

type MakeError = (message: string, hint?: string) => GitbakError;

/** An error as plain data, for events, state and the control channel. */
export interface Failure extends Warning {
  kind: ErrorKind;
}

/** Something that the user should know, though the work goes on. */
export interface Warning {
  /** Lets code tell warnings apart without reading their words. */
  code?: string;
  message: string;
  hint?: string;
}

export const DISK_FULL: RegExp = /ENOSPC|EDQUOT|EFBIG|No space left|Out of diskspace|Disk quota|File too large/i;
export const DISK_FULL_HINT: string = 'free some disk space; nothing was damaged';

export function toGitbakError(error: unknown): GitbakError {
  if (error instanceof GitbakError) return error;
  const message = error instanceof Error ? error.message : String(error);
  return new GitbakError('system', message, {
    cause: error,
    hint: DISK_FULL.test(message) ? DISK_FULL_HINT : undefined,
  });
}

export function toFailure(error: unknown): Failure {
  const { kind, message, hint, code } = toGitbakError(error);
  return { kind, message, hint, ...(code && { code }) };
}

export function fromFailure({ kind, message, hint, code }: Failure): GitbakError {
  return new GitbakError(kind, message, { hint, code });
}

/** For `catch`, where damage or a refusal is expected. A git that never ran or never ended says nothing of the data, so that throws. */
export function ifGitSaysNo<T>(fallback: T): (error: unknown) => T {
  return (error) => {
    if (error instanceof GitbakError && error.kind === 'command') throw error;
    return fallback;
  };
}

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}
