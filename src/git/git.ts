import { existsSync } from 'node:fs';
import { delimiter } from 'node:path';
import { hintIfDenied } from '../platform/desktop.js';
import { SYSTEM_CONFIG } from '../platform/git.js';
import { isAnotherUsers } from '../platform/owner.js';
import { commandName, verbOf } from '../process/limits.js';
import { streamThrough } from '../process/stream.js';
import type { CommandExecutor, CommandRequest, CommandResult, Purpose } from '../process/types.js';
import { DISK_FULL, DISK_FULL_HINT, GitbakError } from '../support/errors.js';
import { withoutCredentials } from '../support/text.js';
import { handBack } from './hand-back.js';

export type ConfigOverrides = Readonly<Record<string, string>>;

export interface RunOptions
  extends Pick<
    CommandRequest,
    'stdin' | 'env' | 'signal' | 'purpose' | 'style' | 'isDetached' | 'lastOutput' | 'maxOutputBytes'
  > {
  config?: ConfigOverrides;
  /** Exit codes other than 0 that are answers rather than failures, or `any`. */
  allow?: readonly number[] | 'any';
  /** With the user's hooks, config and language, and no deadline. */
  asUser?: boolean;
}

/**
 * For a command that can simply be run again if Ctrl+C ends it, and so needs no process group. simple-git runs such
 * commands.
 */
export const EVERYDAY: RunOptions = { style: 'everyday' };
export const EVERYDAY_READ: RunOptions = { ...EVERYDAY, purpose: 'read' };

const OWN_CONFIG: ConfigOverrides = {
  ...SYSTEM_CONFIG,
  'core.fsmonitor': '',
  // A warning about line endings must not stop a file from being saved.
  'core.safecrlf': 'false',
};

// Only these commands are shown the borrowed stores. A command that writes would take a borrowed object for the
// repository's own, and then not write it, or repack the repository without it.
const READING = [
  'cat-file',
  'checkout-index',
  'diff',
  'diff-tree',
  'for-each-ref',
  'lfs',
  'merge-base',
  'push',
  'rev-list',
];

const OWN_ENVIRONMENT = {
  // Otherwise `git status` takes the index lock, and a command of the user's fails.
  GIT_OPTIONAL_LOCKS: '0',
  // Messages in English, without changing the locale that the user's filters run in.
  LANGUAGE: 'C',
};

export interface GitSetup {
  executor: CommandExecutor;
  /** How long one call may take. */
  timeoutMs: number;
  /** The purpose of each call that states none. */
  purpose: Purpose;
  cwd: string;
  /** The folder as the user's shell names it, if that is through a symlink. */
  typedCwd?: string;
  /** Added to each of gitbak's own calls. */
  env?: Readonly<Record<string, string>>;
  config?: ConfigOverrides;
  /** Other object stores, which the commands that only read may read too. */
  borrowed?: readonly string[];
  /**
   * The git directories that belong to another user, if this process runs as root. After each call, the files that git
   * made there are given to that user.
   */
  othersFolders?: readonly string[];
  /** Ends every call that states no signal of its own. */
  signal?: AbortSignal;
}

/** Runs git in one work tree. */
export class Git {
  readonly #setup: GitSetup;
  #hooksOff: ConfigOverrides = {};

  constructor(setup: GitSetup) {
    this.#setup = setup;
  }

  get timeoutMs(): number {
    return this.#setup.timeoutMs;
  }

  /** For opening another repository in the same way. */
  get access(): { executor: CommandExecutor; gitTimeoutSeconds: number } {
    return { executor: this.#setup.executor, gitTimeoutSeconds: this.#setup.timeoutMs / 1000 };
  }

  with(changes: Partial<GitSetup>): Git {
    const git = new Git({ ...this.#setup, ...changes });
    git.#hooksOff = this.#hooksOff;
    return git;
  }

  withVariables(added: Readonly<Record<string, string>>): Git {
    return this.with({ env: { ...this.#setup.env, ...added }, borrowed: undefined });
  }

  /** `core.hooksPath` does not stop the hooks that are defined in git's config, so each is turned off by name. */
  turnOffHooks(names: readonly string[]): void {
    this.#hooksOff = Object.fromEntries(names.map((name) => [`hook.${name}.enabled`, 'false']));
  }

  async run(args: readonly string[], { allow = [], ...options }: RunOptions = {}): Promise<CommandResult> {
    const result = await this.#execute(this.#requestFor(args, options));
    if (result.exitCode === 0 || allow === 'any' || allow.includes(result.exitCode)) return result;
    throw gitSaidNo(args, result);
  }

  /** For input or output that is too large to hold. It has no deadline, and does not go through the executor. */
  stream(
    args: readonly string[],
    input: AsyncIterable<Uint8Array> | Uint8Array[],
    config?: ConfigOverrides,
  ): AsyncIterable<Uint8Array> {
    return streamThrough(this.#requestFor(args, { config }), input, (result) => gitSaidNo(args, result));
  }

  #requestFor(args: readonly string[], options: RunOptions): CommandRequest {
    const setup = this.#setup;
    const { config, asUser, env, purpose = setup.purpose, ...rest } = options;
    const overrides = Object.entries({
      ...(!asUser && { ...OWN_CONFIG, ...setup.config, ...this.#hooksOff }),
      ...config,
    });
    return {
      args: [...overrides.flatMap(([key, value]) => ['-c', `${key}=${value}`]), ...args],
      cwd: setup.cwd,
      env: {
        ...(setup.typedCwd && { PWD: setup.typedCwd }),
        ...(!asUser && { ...OWN_ENVIRONMENT, ...setup.env }),
        ...(setup.borrowed && READING.includes(verbOf(args) ?? '') && alternates(...setup.borrowed)),
        ...env,
      },
      purpose,
      signal: setup.signal,
      timeoutMs: asUser || purpose === 'maintenance' ? undefined : setup.timeoutMs,
      ...rest,
    };
  }

  /** A git that also hands back the files that it writes in `gitFolder`, if that folder is another user's. */
  alsoWritingTo(gitFolder: string): Git {
    const { othersFolders = [] } = this.#setup;
    return isAnotherUsers(gitFolder) ? this.with({ othersFolders: [...new Set([...othersFolders, gitFolder])] }) : this;
  }

  async #execute(request: CommandRequest): Promise<CommandResult> {
    try {
      return await this.#setup.executor.execute(request);
    } finally {
      for (const folder of this.#setup.othersFolders ?? []) handBack(folder);
    }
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

/** The variable that lets git read other object stores. Stores that do not exist are left out. */
export function alternates(...stores: string[]): Record<string, string> {
  // Quoted, because a colon would end the path.
  const present = stores.filter((store) => existsSync(store)).map((store) => `"${store.replace(/["\\]/g, '\\$&')}"`);
  return present.length > 0 ? { GIT_ALTERNATE_OBJECT_DIRECTORIES: present.join(delimiter) } : {};
}

export function gitSaidNo(args: readonly string[], result: CommandResult, usualHint?: string): GitbakError {
  const message = complaintOf(result);
  const hint = DISK_FULL.test(message) ? DISK_FULL_HINT : (hintIfDenied(message) ?? usualHint);
  return new GitbakError('git', `${commandName({ args })} failed: ${message}`, { hint });
}

/** git's own words, on one line. */
export function complaintOf({ stderr, exitCode }: CommandResult): string {
  const lines = withoutCredentials(stderr.toString()).split(/[\r\n]+/);
  const said = lines.map((line) => line.trim()).filter((line) => line && !line.startsWith('hint:'));
  return [...new Set(said)].slice(-6).join(' ').slice(0, 2000) || `exit code ${exitCode}`;
}
