import { realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { GitConfig } from '../git/config.js';
import { openRepository, type Repository } from '../git/repository.js';
import { GitbakError } from '../support/errors.js';
import { quoted, shellWord } from '../support/text.js';
import { sessionLock } from '../worktree/live-session.js';
import type { Screen } from './render/screen.js';
import { type Resolved, resolveSettings } from './settings/resolve.js';
import type { CommandSpec, Flag, Values } from './settings/table.js';

/** One use of the command, as parsed. */
export interface Invocation {
  spec: CommandSpec;
  /** The text of each flag that was given. */
  given: ReadonlyMap<string, string[]>;
  /** From flags and variables; git config is not read yet. */
  values: Partial<Values>;
  operands: string[];
  /** What follows `--`. */
  rest: string[];
  screen: Screen;
}

/** Returns the exit code; nothing means 0. */
export type CommandRunner = (invocation: Invocation) => Promise<number | undefined>;

export interface Target extends Resolved {
  repo: Repository;
  values: Values;
}

/** Opens the work tree that the invocation means, and completes the settings from its git config. */
export async function openTarget(
  { spec, given, values }: Invocation,
  named: string | undefined = values.repoPath,
): Promise<Target> {
  const repoPath = named ?? '.';
  const repo = await openRepository(repoPath, values);
  if (isTooWide(repo.root) && (named === undefined || realpathSync(named) !== repo.root)) {
    throw new GitbakError(
      'refused',
      `the work tree's root is ${quoted(repo.root)}, so gitbak would save everything under it`,
      {
        hint: `if you mean that, add: --repo ${shellWord(repo.root)}`,
      },
    );
  }
  const resolved = resolveSettings(spec.flags, given, process.env, await GitConfig.read(repo));
  return { repo, sources: resolved.sources, values: { ...resolved.values, repoPath } };
}

function isTooWide(root: string): boolean {
  try {
    return root === '/' || root === realpathSync(homedir());
  } catch {
    return false;
  }
}

/** Saving through a live session follows its settings, so say which of the flags will have no effect. */
export function warnOfOverriddenFlags({ spec, given, screen }: Invocation, repo: Repository): void {
  const isOverridden = ({ name, default: isSetting }: Flag): boolean =>
    !!isSetting && given.has(name) && !['repo', 'quiet', 'git-timeout', 'shadow', 'non-interactive'].includes(name);
  const names = spec.flags.filter(isOverridden).map(({ name }) => `--${name}`);
  if (names.length === 0 || !sessionLock(repo).holder()) return;
  screen.warn({
    message: `a session is running, and its own settings apply instead of ${names.join(', ')}`,
    hint: 'to change them, stop it and start it again with these flags',
  });
}
