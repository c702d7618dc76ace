import { LONGEST_TEXT } from '../checkpoint/store/format.js';
import { isValidBranchName } from '../git/refs/branch.js';
import { DEFAULT_GIT_TIMEOUT_SECONDS } from '../git/repository.js';
import type { Clone } from '../git/stores.js';
import type { GivenSettings } from '../project/settings.js';
import { usageError } from '../support/errors.js';
import { isPrintable, quoted } from '../support/text.js';

export interface GitbakConfig extends GivenSettings {
  /** Any folder in the work tree. */
  repoPath: string;
  /** Default: 5. */
  intervalMinutes?: number;
  /** The branch to create, or with `continueSession` or without `createBranch`, the one to switch to. */
  branchName?: string;
  /** Default: true. If false, checkpoints go on the current branch. */
  createBranch?: boolean;
  /** Carry on with the session of an existing branch. */
  continueSession?: boolean;
  /** Default: true. If false, the logger gets only checkpoints, warnings and the lines that scripts wait for. */
  verbose?: boolean;
  /** Log a line for each tick that found no changes. */
  showNoChanges?: boolean;
  /** Never ask. */
  nonInteractive?: boolean;
  /** The session stops once the same error has come more times than this in a row. Default: 3. 0 never stops. */
  maxRetries?: number;
  /** Save aside only: HEAD, branches and the index are never touched. The three branch settings do not apply. */
  shadow?: boolean;
  /** While there are staged changes, wait this long before committing on the branch again. Default: 10. */
  stagedGraceMinutes?: number;
  /** Save when files change. The interval remains, as a full rescan. */
  watch?: boolean;
  /** How long writes must pause before they are saved. Default: 2. */
  settleSeconds?: number;
  /** Cover the clone's linked work trees too, each with a shadow session. Default: true for `exec`, and else false. */
  worktrees?: boolean;
  /** The remote to copy checkpoints to. */
  push?: string;
  /** How long one git call may take. Default: 120. */
  gitTimeoutSeconds?: number;
  /** @internal Carry on with `branchName` without switching to it. For a restart that no user has asked for. */
  resume?: boolean;
  /** @internal */
  background?: boolean;
  /** @internal Started by gitbak for its own ends: it keeps to the last session's settings, and gives way to the user's. */
  implied?: boolean;
  /** @internal The flags that give this config, apart from those that choose the branch. Hints repeat them. */
  flags?: readonly string[];
  /** @internal */
  opened?: Clone;
}

export type InternalKey = 'resume' | 'background' | 'implied' | 'flags' | 'opened';

// The settings that decide what a checkpoint holds get their defaults from `Project`.
type Defaults = Required<Omit<GitbakConfig, 'repoPath' | 'branchName' | 'push' | keyof GivenSettings | InternalKey>>;
export type Settings = GitbakConfig & Defaults;

const DEFAULTS: Defaults = {
  intervalMinutes: 5,
  createBranch: true,
  continueSession: false,
  verbose: true,
  showNoChanges: false,
  nonInteractive: false,
  maxRetries: 3,
  shadow: false,
  stagedGraceMinutes: 10,
  watch: false,
  worktrees: false,
  settleSeconds: 2,
  gitTimeoutSeconds: DEFAULT_GIT_TIMEOUT_SECONDS,
};

/** Returns what is wrong with a value, in words that follow its name. */
type Check = (value: unknown) => string | undefined;

const notEmpty: Check = (value) => (typeof value === 'string' && value.trim() ? undefined : 'must not be empty');
const isNumber = (value: unknown): value is number => Number.isFinite(value);
const aboveZero: Check = (value) => (isNumber(value) && value > 0 ? undefined : 'must be greater than 0');
const zeroOrMore: Check = (value) => (isNumber(value) && value >= 0 ? undefined : 'must not be negative');
const patterns: Check = (value) =>
  Array.isArray(value) && !value.some(notEmpty) ? undefined : 'must be patterns, none of them empty';

export const CHECKS: Partial<Record<keyof GitbakConfig, Check>> = {
  repoPath: notEmpty,
  intervalMinutes: aboveZero,
  branchName: (value) =>
    notEmpty(value) ?? (isValidBranchName(String(value)) ? undefined : 'must be a name that git allows for a branch'),
  commitPrefix: (value) =>
    notEmpty(value) ??
    (isPrintable(String(value)) && String(value).length <= LONGEST_TEXT
      ? undefined
      : `must be one line of at most ${LONGEST_TEXT} characters, with no control characters`),
  maxRetries: (value) => zeroOrMore(value) ?? (Number.isInteger(value) ? undefined : 'must be a whole number'),
  stagedGraceMinutes: zeroOrMore,
  exclude: patterns,
  include: patterns,
  private: patterns,
  vaultDir: notEmpty,
  maxFileSize: aboveZero,
  maxDisk: aboveZero,
  settleSeconds: aboveZero,
  push: notEmpty,
  gitTimeoutSeconds: aboveZero,
};

/** Throws a `GitbakError` of kind `usage` that names the first bad setting. */
export function validateConfig(config: GitbakConfig): void {
  for (const [key, check] of Object.entries(CHECKS)) {
    const value = config[key as keyof GitbakConfig];
    const problem = value === undefined && key !== 'repoPath' ? undefined : check(value);
    if (problem) throw usageError(`${key} ${problem}, but is ${quoted(String(value).slice(0, 80))}`);
  }
}

export function withDefaults(config: GitbakConfig): Settings {
  validateConfig(config);
  const given = Object.entries(config).filter(([, value]) => value !== undefined);
  return { ...DEFAULTS, ...Object.fromEntries(given), repoPath: config.repoPath };
}
