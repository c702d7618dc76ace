import { commandName } from '../process/limits.js';
import type { CommandExecutor, CommandRequest, CommandResult } from '../process/types.js';
import { DISK_FULL, DISK_FULL_HINT, GitbakError } from '../support/errors.js';

export type ConfigOverrides = Readonly<Record<string, string>>;

export interface RunOptions extends Pick<CommandRequest, 'stdin' | 'env' | 'signal' | 'timeoutMs' | 'style'> {
  config?: ConfigOverrides;
  /** Exit codes other than 0 that are answers rather than failures, or `any`. */
  allow?: readonly number[] | 'any';
  /** With the user's hooks, config and language, and no deadline. */
  asUser?: boolean;
}

const OWN_CONFIG: ConfigOverrides = {
  // Even plumbing runs the post-index-change and reference-transaction hooks.
  'core.hooksPath': '/dev/null',
  'core.fsmonitor': '',
  // A warning about line endings must not stop a file from being saved.
  'core.safecrlf': 'false',
  // By default a power cut can leave an empty ref, or a ref without its objects.
  'core.fsync': 'committed',
  'core.fsyncMethod': 'batch',
};

const OWN_ENVIRONMENT = {
  // Otherwise `git status` takes the index lock, and a command of the user's fails.
  GIT_OPTIONAL_LOCKS: '0',
  // Messages in English, without changing the locale that the user's filters run in.
  LANGUAGE: 'C',
};

/** Runs git in one work tree. */
export class Git {
  readonly #executor: CommandExecutor;
  readonly #cwd: string;
  readonly #env: Record<string, string>;
  readonly timeoutMs: number;

  constructor(executor: CommandExecutor, place: { cwd: string; gitDir?: string }, timeoutMs: number) {
    this.#executor = executor;
    this.#cwd = place.cwd;
    // Without these, git would write to an enclosing repository if this one were deleted.
    this.#env = { ...OWN_ENVIRONMENT, ...(place.gitDir && { GIT_DIR: place.gitDir, GIT_WORK_TREE: place.cwd }) };
    this.timeoutMs = timeoutMs;
  }

  async run(args: readonly string[], options: RunOptions = {}): Promise<CommandResult> {
    const { config, allow = [], asUser, env, ...rest } = options;
    const overrides = Object.entries({ ...(!asUser && OWN_CONFIG), ...config });
    const result = await this.#executor.execute({
      args: [...overrides.flatMap(([key, value]) => ['-c', `${key}=${value}`]), ...args],
      cwd: this.#cwd,
      env: { ...(!asUser && this.#env), ...env },
      timeoutMs: asUser ? undefined : this.timeoutMs,
      ...rest,
    });
    if (result.exitCode === 0 || allow === 'any' || allow.includes(result.exitCode)) return result;
    throw gitSaidNo(args, result);
  }

  /** Stdout without its last line break. */
  async text(args: readonly string[], options?: RunOptions): Promise<string> {
    return (await this.run(args, options)).stdout.toString().replace(/\n$/, '');
  }

  async lines(args: readonly string[], options?: RunOptions): Promise<string[]> {
    const text = await this.text(args, options);
    return text ? text.split('\n') : [];
  }
}

export function gitSaidNo(args: readonly string[], result: CommandResult): GitbakError {
  const message = complaintOf(result);
  const hint = DISK_FULL.test(message) ? DISK_FULL_HINT : undefined;
  return new GitbakError('git', `${commandName({ args })} failed: ${message}`, { hint });
}

/** git's own words, on one line. */
export function complaintOf({ stderr, exitCode }: CommandResult): string {
  const lines = stderr.toString().split(/[\r\n]+/);
  const said = lines.map((line) => line.trim()).filter((line) => line && !line.startsWith('hint:'));
  return [...new Set(said)].slice(-6).join(' ').slice(0, 2000) || `exit code ${exitCode}`;
}
