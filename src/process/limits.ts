import { existsSync } from 'node:fs';
import { systemClock } from '../support/clock.js';
import { quoted } from '../support/text.js';
import { formatDuration, formatSize } from '../support/units.js';
import { CommandError, type CommandRequest } from './types.js';

const DEFAULT_OUTPUT_LIMIT = 256 * 1024 * 1024;

export interface Limits {
  count(chunk: Buffer): void;
  clear(): void;
}

/** Calls `onBreach` when the request is aborted, passes its deadline or prints too much. */
export function watchLimits(request: CommandRequest, onBreach: (error: CommandError) => void): Limits {
  const { signal, timeoutMs, maxOutputBytes = DEFAULT_OUTPUT_LIMIT } = request;
  const name = commandName(request);
  const abort = (): void => onBreach(new CommandError('aborted', `${name} was cancelled`));
  if (signal?.aborted) throw new CommandError('aborted', `${name} was cancelled`);
  signal?.addEventListener('abort', abort);
  const cancelTimer =
    timeoutMs &&
    systemClock.setTimer(() => {
      const message = `${name} did not finish within ${formatDuration(timeoutMs)}, and was ended`;
      onBreach(new CommandError('timeout', message, 'if it needs longer, raise --git-timeout'));
    }, timeoutMs);
  let bytes = 0;
  return {
    count(chunk: Buffer): void {
      bytes += chunk.length;
      if (bytes <= maxOutputBytes) return;
      onBreach(new CommandError('output-limit', `${name} printed more than ${formatSize(maxOutputBytes)}`));
    },
    clear(): void {
      signal?.removeEventListener('abort', abort);
      if (cancelTimer) cancelTimer();
    },
  };
}

export function notStarted({ command = 'git', cwd }: CommandRequest, detail: string): CommandError {
  if (!existsSync(cwd)) return new CommandError('not-started', `the folder ${quoted(cwd)} does not exist`);
  if (!detail.includes('ENOENT')) return new CommandError('not-started', `${command} could not be started: ${detail}`);
  return new CommandError('not-started', `${command} was not found`, `install ${command}, or add it to PATH`);
}

export function killed(request: CommandRequest, signal: string): CommandError {
  return new CommandError('killed', `${commandName(request)} was killed by ${signal}`);
}

/** Such as `git status`. */
export function commandName({ command = 'git', args }: Pick<CommandRequest, 'command' | 'args'>): string {
  const verb = verbOf(args);
  return command === 'git' && verb ? `git ${verb}` : command;
}

/** The first of git's arguments that is neither an option nor an option's value. */
export function verbOf(args: readonly string[]): string | undefined {
  const takesValue = /^(-[cC]|--(git-dir|work-tree|namespace|config-env))$/;
  return args.find((arg, index) => !arg.startsWith('-') && !takesValue.test(args[index - 1] ?? ''));
}
