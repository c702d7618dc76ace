import { relative, resolve } from 'node:path';
import { vaultFolderOf } from '../copies/vault/attach.js';
import { lostRepositoryAt } from '../copies/vault/list.js';
import { GitConfig } from '../git/config.js';
import { isTooWide } from '../git/git-dir.js';
import { holdsRepository } from '../git/paths.js';
import { openRepository, probeIn } from '../git/repository.js';
import { isPresent } from '../platform/files.js';
import { NEUTRAL_FOLDER, realPath, resolveLinks, withSlashes } from '../platform/paths.js';
import { shellWord } from '../platform/shell.js';
import { Project, type RepoOptions } from '../project/project.js';
import { GitbakError, refusedError, repositoryError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import type { Screen } from './render/screen.js';
import { asCommandLine, spell } from './settings/flags.js';
import { type Resolved, resolveSettings } from './settings/resolve.js';
import { type CommandSpec, type Flag, OF_THE_PROJECT, type Values } from './settings/table.js';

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
  hasDashes: boolean;
  screen: Screen;
}

/** Returns the exit code; nothing means 0. */
export type CommandRunner = (invocation: Invocation) => Promise<number | undefined>;

export interface Target extends Resolved {
  project: Project;
  values: Values;
  /** The values, as an operation takes them. */
  options: Values & RepoOptions;
}

/** The settings for a command that needs no work tree. They use the git config that applies in the current folder. */
export async function settingsOfUser({ spec, given, values }: Invocation): Promise<Values> {
  const config = await GitConfig.readWith(probeIn(isPresent(process.cwd()) ? '.' : NEUTRAL_FOLDER, values, 'read'));
  return { ...resolveSettings(spec, given, process.env, config).values, repoPath: values.repoPath as string };
}

/** Opens the work tree that the invocation means, and completes the settings from its git config. */
export async function openTarget({ spec, given, values, screen }: Invocation, operand?: string): Promise<Target> {
  const named = operand ?? values.repoPath;
  const repoPath = isPresent(process.cwd()) ? (named ?? '.') : resolve(named ?? '.');
  screen.namedRoot = undefined;
  const repo = await openRepository(repoPath, values).catch((error: unknown) => {
    // If a vault has the missing repository, say so: the usual hint, `git init`, would stand in the way of a rescue.
    const isMissing = error instanceof GitbakError && error.kind === 'repository';
    throw (isMissing && lostRepositoryAt(vaultFolderOf(values), resolveLinks(resolve(repoPath)))) || error;
  });
  if (isTooWide(repo.root) && (named === undefined || realPath(named) !== repo.root)) {
    const message = `the work tree's root is ${quoted(repo.root)}, so gitbak would save everything under it`;
    const root = shellWord(repo.root);
    const hint = `if you mean that, ${operand === undefined ? `add: --repo ${root}` : `run: gitbak ${spec.name} ${root}`}`;
    throw refusedError(message, hint);
  }
  if (named !== undefined) screen.namedRoot = repo.root;
  const resolved = resolveSettings(
    { ...spec, flags: [...new Set([...spec.flags, ...OF_THE_PROJECT])] },
    given,
    process.env,
    await GitConfig.recent(repo),
  );
  const all = { ...resolved.values, repoPath };
  // An inner repository that has lost its git directory looks like a plain folder of the outer repository.
  const here = realPath(repoPath);
  const lost =
    here !== repo.root && all.vault !== false && lostRepositoryAt(vaultFolderOf(all), here, { below: repo.root });
  if (lost) screen.warn({ message: `${lost.message}, so this is about ${quoted(repo.root)}`, hint: lost.hint });
  for (const pattern of all.include ?? []) warnIfPath(screen, repo.root, pattern);
  const options = { ...all, opened: repo, onWarning: screen.warnerOnce() };
  return { project: await Project.open(options), sources: resolved.sources, values: all, options };
}

/** The options that a command would have in another work tree. Throws if `root` is no longer a work tree's root. */
export async function optionsAt(invocation: Invocation, root: string): Promise<RepoOptions> {
  const { screen, values } = invocation;
  const { namedRoot } = screen;
  const isThere = holdsRepository(root, '');
  const target = isThere ? await openTarget(invocation, root) : undefined;
  screen.namedRoot = namedRoot;
  if (target?.project.repo.root === root) return { ...target.options, onWarning: undefined };
  throw (
    lostRepositoryAt(vaultFolderOf(values), root) ??
    repositoryError(
      `${quoted(root)} is gone, or no longer a git repository`,
      'if it was moved, run gitbak start there; if it was deleted, see: gitbak rescue',
    )
  );
}

/** Mends an interrupted change first, so that the preview shows the work tree as the command will find it. */
export async function openTargetToChange(invocation: Invocation): Promise<Target> {
  const target = await openTarget(invocation);
  if (!target.values.dryRun) await target.project.mend();
  return target;
}

/** A pattern that is written like a path on the command line matches nothing. */
function warnIfPath(screen: Screen, root: string, pattern: string): void {
  if (!/^\.\.?\//.test(pattern) && !withSlashes(pattern).startsWith(`${withSlashes(root)}/`)) return;
  screen.warn({
    message: `--include ${quoted(pattern)} has no effect: it takes a gitignore pattern, which starts at the work tree's root`,
    hint: `write it as: --include ${shellWord(`/${withSlashes(relative(root, pattern))}`)}`,
  });
}

/** A live session saves with its own settings, so say which of the flags will have no effect. */
export function warnOfOverriddenFlags(
  { spec, given, screen }: Invocation,
  { project: { session }, values }: Target,
): void {
  const isOverridden = ({ name, default: isSetting }: Flag): boolean =>
    !!isSetting && given.has(name) && !['repo', 'quiet', 'git-timeout', 'shadow', 'non-interactive'].includes(name);
  const { holder, record } = session;
  const inForce = `\0${record?.flags?.join('\0')}\0`;
  const overridden = spell(values, spec.flags.filter(isOverridden)).filter(
    ({ words }) => !inForce.includes(`\0${words.join('\0')}\0`),
  );
  if (overridden.length === 0 || !holder || !record) return;
  const names = new Set(overridden.map(({ words }) => words[0]));
  const command = holder.implied ? undefined : record.command;
  screen.warn({
    message: `a session is running, and its own settings apply instead of ${[...names].join(', ')}`,
    hint: command && `to add them to it, run: ${command} ${asCommandLine(overridden)}`,
  });
}
