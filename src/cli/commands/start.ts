import { currentBranch } from '../../checkpoint/branch/session-branch.js';
import { checkRemote } from '../../copies/remote/choose.js';
import { enrolRemote } from '../../copies/remote/push.js';
import type { WorkTreeReport } from '../../daemon/protocol.js';
import type { List } from '../../daemon/registry.js';
import { branchToKeep, findEntry, type Listed, movedTo, rootOf } from '../../daemon/registry.js';
import { captureEnvironment } from '../../daemon/shell-environment.js';
import { identityOf } from '../../git/git-dir.js';
import type { Clone } from '../../git/stores.js';
import { status } from '../../operations/status.js';
import { pathWithin } from '../../platform/paths.js';
import { Project } from '../../project/project.js';
import { vaultNotice } from '../../project/vault.js';
import { skipWarning, withHint } from '../../session/narrate.js';
import { nestingWarning } from '../../session/questions.js';
import { toFailure, usageError } from '../../support/errors.js';
import { printable } from '../../support/text.js';
import { offerAfterSetUp } from '../ask/offers.js';
import { openBackground } from '../host/background.js';
import { type Invocation, openTarget } from '../invocation.js';
import type { Screen } from '../render/screen.js';
import { asCommandLine, PLACE_FLAGS, type Spelled, spell, spellListed } from '../settings/flags.js';
import { isShadow } from '../settings/resolve.js';
import { planSession } from '../settings/session-plan.js';
import { SETTINGS } from '../settings/table.js';
import { hasNoSettingFlags, startUnder } from './start-under.js';

export async function run(invocation: Invocation): Promise<number> {
  const { screen, operands, values } = invocation;
  if (values.under !== undefined) return startUnder(invocation, values.under);
  if (values.dryRun) throw usageError('--dry-run is for --under, which has a preview', 'leave it out');
  const { daemon } = openBackground();
  const known = daemon.list().workTrees.map(rootOf);
  const entries = new Map<string, Listed>();
  const withVault = new Set<string>();
  let exitCode = 0;
  for (const folder of operands.length > 0 ? operands : [undefined]) {
    try {
      const entry = await entryFor(invocation, folder, daemon.list());
      entries.set(entry.config.repoPath, entry);
      if ((await Project.open({ repoPath: entry.config.repoPath })).repo.vault) withVault.add(entry.config.repoPath);
    } catch (error) {
      // One bad folder among several is no reason to leave the others unprotected.
      if (operands.length < 2 || toFailure(error).kind === 'usage') throw error;
      screen.error(toFailure(error));
      exitCode = 1;
    }
  }
  const reports = entries.size > 0 ? await daemon.protect([...entries.values()]) : [];
  const isNamed = operands.length > 0 || invocation.values.repoPath !== undefined;
  for (const report of reports) {
    screen.namedRoot = isNamed ? report.root : undefined;
    await announce(report, screen, withVault.has(report.root));
  }
  screen.data({ pid: daemon.pid, workTrees: reports });
  const fresh = reports.flatMap(({ root, error }) => (error || known.includes(root) ? [] : root));
  if (fresh.length > 0) await offerAfterSetUp(invocation, fresh);
  return reports.some(({ error }) => error) ? 1 : exitCode;
}

/** The background session prints only to its log, so ask for its status. Marks `report` as failing if it has ended. */
async function announce(report: WorkTreeReport, screen: Screen, hadVault: boolean): Promise<void> {
  const { root } = report;
  const seen = report.error
    ? undefined
    : await status({ repoPath: root, onWarning: (warning) => screen.warn(warning) });
  if (seen && !seen.running) {
    const { kind = 'busy', message = 'its session has ended', hint } = seen.lastError ?? {};
    Object.assign(report, { state: 'failing', error: { kind, message, hint } });
  }
  if (report.error)
    return screen.error({ ...report.error, message: `${root} is not protected: ${report.error.message}` });
  screen.done(`Protecting ${printable(root)} in the background`);
  if (seen?.vault.path && !hadVault) screen.say(screen.aim(withHint(vaultNotice(seen.vault.path)).replace(/^a/, 'A')));
  for (const skip of seen?.skipped ?? []) screen.warn(skipWarning(skip));
}

async function entryFor(asked: Invocation, folder: string | undefined, { workTrees, stopped }: List): Promise<Listed> {
  const { screen } = asked;
  let target = await openTarget(asked, folder);
  const { repo } = target.project;
  const [listed, former] = [findEntry(workTrees, repo.root), findEntry(stopped, repo.root)];
  const shell = {
    environment: captureEnvironment(listed?.environment),
    typedRoot: repo.typedRoot === repo.root ? undefined : repo.typedRoot,
    identity: identityOf(repo.root),
  };
  // A plain `gitbak start`, as after a reboot, must not throw away the flags that it was first started with.
  if (listed && hasNoSettingFlags(asked) && !(listed.under && pathWithin(listed.under, repo.root) === undefined)) {
    const kept = movedTo(repo.root, listed);
    return { ...kept, ...shell, typedRoot: shell.typedRoot ?? kept.typedRoot };
  }
  const again = !listed && former && hasNoSettingFlags(asked) ? await flagsToResume(former, repo) : [];
  const invocation = { ...asked, given: new Map([...asked.given, ...asGiven(again)]) };
  if (again.length > 0) {
    screen.say(
      `It gets the settings that it had: ${asCommandLine(again)}. Any other flag, such as --shadow, replaces them.`,
    );
    target = await openTarget(invocation, folder);
  }
  const { config, debug, logFile } = planSession({ ...target, values: { ...target.values, yes: undefined } });
  const configured = SETTINGS.flatMap(({ name, key }) => (target.sources[key] === 'config' ? name : []));
  const entry = {
    config: { watch: true, ...config, shadow: isShadow(target, true) },
    debug,
    logFile,
    configured,
    ...shell,
  };
  if (listed && !listed.under) warnOfDropped(invocation, listed, entry);
  if (config.push) {
    const warning = await enrolRemote(repo, await checkRemote(repo, config.push));
    if (warning) screen.warn(warning);
  }
  // The background session also warns of a nested session branch, but only in its log.
  const isNewBranch = !entry.config.shadow && config.createBranch !== false && !config.continueSession;
  const nesting = isNewBranch && !branchToKeep(entry, listed) && (await nestingWarning(target.project, 'gitbak start'));
  if (nesting) screen.warn(nesting);
  return entry;
}

/** The flags that a stopped work tree had. Its session branch is continued only if HEAD is still on that branch. */
async function flagsToResume(entry: Listed, repo: Clone): Promise<Spelled[]> {
  const isOnIt = !!entry.branch && entry.branch === (await currentBranch(repo));
  const others = spellListed(entry).filter(
    ({ flag }) => ![...PLACE_FLAGS, ...(entry.configured ?? [])].includes(flag.name),
  );
  return [...spell(isOnIt ? { continueSession: true } : {}), ...others];
}

function asGiven(spelled: readonly Spelled[]): [string, string[]][] {
  const textOf = ({ words: [word = '', value] }: Spelled): string => value ?? String(!word.endsWith('=false'));
  return spelled.map(({ flag }) => [flag.name, spelled.filter((each) => each.flag === flag).map(textOf)]);
}

function warnOfDropped({ given, screen }: Invocation, before: Listed, after: Listed): void {
  const kept = spellListed(after);
  const place = before.branch ? { continueSession: true, branchName: before.branch } : {};
  const earlier = before.branch
    ? { ...before, config: { ...before.config, createBranch: undefined, ...place } }
    : before;
  const isReplaced = ({ flag, words }: Spelled): boolean => {
    if (PLACE_FLAGS.includes(flag.name)) return !after.config.shadow || PLACE_FLAGS.some((name) => given.has(name));
    if (flag.type.isList) return kept.some((other) => other.words.join() === words.join());
    return given.has(flag.name) || kept.some((other) => other.flag === flag);
  };
  const dropped = spellListed(earlier).filter((spelled) => !isReplaced(spelled));
  if (dropped.length === 0) return;
  screen.warn({
    message: `these flags replace the earlier ones, which drops: ${asCommandLine(dropped)}`,
    hint: `to keep those too, run: gitbak start ${asCommandLine([...dropped, ...kept])}`,
  });
}
