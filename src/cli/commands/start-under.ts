import { relative, resolve } from 'node:path';
import { checkRemote } from '../../copies/remote/choose.js';
import { DEEPEST, findRepositories, tooLargeToSearch } from '../../daemon/folders.js';
import type { WorkTreeReport } from '../../daemon/protocol.js';
import type { Listed } from '../../daemon/registry.js';
import { findEntry, rootOf } from '../../daemon/registry.js';
import { captureEnvironment } from '../../daemon/shell-environment.js';
import { GitConfig } from '../../git/config.js';
import { identityOf } from '../../git/git-dir.js';
import { openRepository } from '../../git/repository.js';
import { statIfPresent } from '../../platform/files.js';
import { realPath, resolveLinks } from '../../platform/paths.js';
import type { CommandExecutor } from '../../process/types.js';
import type { GitbakConfig } from '../../session/config.js';
import type { Logger } from '../../session/ports.js';
import { toFailure, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { plural, printable, quoted } from '../../support/text.js';
import { confirmAndAct } from '../ask/confirm.js';
import { offerAfterSetUp } from '../ask/offers.js';
import { openBackground } from '../host/background.js';
import type { Invocation } from '../invocation.js';
import { listed } from '../render/listing.js';
import { PLACE_FLAGS } from '../settings/flags.js';
import { resolveSettings } from '../settings/resolve.js';
import { SETTINGS } from '../settings/table.js';

// Frequent full scans of hundreds of projects would keep the machine busy. The watcher still saves at once.
const RESCAN_MINUTES = 30;

/** `gitbak start --under DIR`. */
export async function startUnder(invocation: Invocation, named: string): Promise<number> {
  const { screen, given, operands, spec } = invocation;
  const clash = [...PLACE_FLAGS, 'push', 'log-file', 'repo'].find((name) => name !== 'shadow' && given.has(name));
  if (clash || operands.length > 0)
    throw usageError(
      `--under does not go with ${clash ? `--${clash}` : 'another folder'}`,
      'leave it out, or start that project by itself, without --under',
    );
  if (!statIfPresent(resolveLinks(resolve(named)))?.isDirectory())
    throw usageError(
      `${quoted(named)} is not a folder`,
      'name the folder that holds your projects, as in: gitbak start --under ~/code',
    );
  const path = realPath(named);
  const { daemon } = openBackground();
  const { folders, stopped } = daemon.list();
  const { roots, isPartial } = await findRepositories(path);
  const isOut = (root: string): boolean => !!findEntry(stopped, root)?.isKeptOut;
  const known = folders.find((each) => rootOf(each) === path);
  const {
    under: _u,
    dryRun: _d,
    yes: _y,
    json: _j,
    push: _p,
    logFile: _l,
    debug,
    ...values
  } = resolveSettings({ ...spec, ignoresLegacy: true }, given, process.env).values;
  const config = { ...values, vaultDir: values.vaultDir && resolve(values.vaultDir), repoPath: path };
  const folder: Listed = {
    ...(known && hasNoSettingFlags(invocation) ? known : { config, debug }),
    environment: captureEnvironment(known?.environment),
  };

  const reports = await confirmAndAct<WorkTreeReport[] | undefined>(invocation, {
    plan: async () => ({ preview: undefined, apply: () => daemon.protectUnder(folder) }),
    describe: () => [
      `${quoted(path)} holds ${roots.length === 1 ? '1 repository' : `${roots.length} repositories`}, up to ${DEEPEST} folders deep${roots.length > 0 ? ':' : '.'}`,
      ...listed(
        roots.map((root) => `${printable(relative(path, root) || '.')}${isOut(root) ? ' (stays stopped)' : ''}`),
        roots.length,
      ),
    ],
    warn: () => void (isPartial && screen.warn(tooLargeToSearch(path))),
    isHarmless: true,
    question: 'Protect them, and those that come later?',
  });
  const workTrees =
    reports ?? roots.flatMap((root) => (isOut(root) ? [] : ({ root, state: 'stopped', error: null } as const)));
  screen.data({ pid: daemon.pid, under: path, workTrees, dryRun: !reports });
  if (!reports) return 0;
  for (const { root, error } of reports)
    if (error) screen.error({ ...error, message: `${root} is not protected: ${error.message}` });
  const working = reports.filter(({ state }) => state === 'protected');
  screen.done(
    `Protecting ${plural(working.length, 'work tree')} in ${printable(path)}, and any that come, in the background`,
  );
  screen.say('Each gets a vault, for gitbak rescue. To leave one out, run gitbak stop in it.');
  if (!known) await offerAfterSetUp(invocation, pluck(working, 'root'));
  return working.length < reports.length ? 1 : 0;
}

/** The entry for a repository that the background process has found in a folder. */
export function entryForFound(root: string, { config, ...folder }: Listed): Listed {
  const given: Partial<GitbakConfig> = JSON.parse(JSON.stringify(config));
  return {
    ...folder,
    under: config.repoPath,
    configured: SETTINGS.flatMap(({ name, key }) => (key in given ? [] : name)),
    identity: identityOf(root),
    config: { watch: true, intervalMinutes: RESCAN_MINUTES, ...given, shadow: true, implied: true, repoPath: root },
  };
}

/**
 * The config for a session. A repository that was found in a folder takes the settings that the folder was not given
 * from its own git config, which is read at each start: a bad value fails in plain sight, until it is corrected.
 */
export async function sessionConfigOf(
  { config, under, configured = [] }: Listed,
  { executor, logger }: { executor: CommandExecutor; logger: Logger },
): Promise<GitbakConfig> {
  if (!under) return config;
  const repo = await openRepository(config.repoPath, { ...config, executor });
  const flags = SETTINGS.filter(({ name }) => configured.includes(name) && ![...PLACE_FLAGS, 'repo'].includes(name));
  const { values } = resolveSettings({ flags }, new Map(), {}, await GitConfig.read(repo));
  // The user's global config may name a remote that this repository lacks. That is no reason to save nothing.
  const noRemote = values.push && (await checkRemote(repo, values.push).then(() => undefined, toFailure));
  if (noRemote) logger.warn(`checkpoints are not pushed: ${noRemote.message}`);
  return { ...config, ...values, ...(noRemote && { push: undefined }) };
}

/** Whether the flags leave the session's settings as they are. */
export function hasNoSettingFlags({ given }: Invocation): boolean {
  return [...given.keys()].every((name) => ['repo', 'json', 'quiet', 'under', 'yes', 'dry-run'].includes(name));
}
