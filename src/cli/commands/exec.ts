import type { Checkpoint } from '../../checkpoint/store/format.js';
import { vaultFolderOf } from '../../copies/vault/attach.js';
import { lostRepositoryAt } from '../../copies/vault/list.js';
import { isWhole, watchIdentity } from '../../git/git-dir.js';
import type { FileChange } from '../../git/line-counts.js';
import { shellWord } from '../../platform/shell.js';
import { isFromTerminal, PASSED_ON_SIGNALS } from '../../platform/terminal.js';
import type { Project } from '../../project/project.js';
import { vaultNotice } from '../../project/vault.js';
import { exec } from '../../session/exec.js';
import { withHint } from '../../session/narrate.js';
import { plural, printable, quoted, someOf } from '../../support/text.js';
import { listEvents } from '../../timeline/events.js';
import { prepareForeground } from '../host/foreground.js';
import { keepMemorySmall } from '../host/memory.js';
import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget, warnOfOverriddenFlags } from '../invocation.js';
import { fileRows } from '../render/change.js';
import type { Screen } from '../render/screen.js';

// Stdout is the command's, so a file that it goes to is the command's work, and is saved.
const STDERR = 2;
const MOST_LISTED = 10;

export async function run(invocation: Invocation): Promise<number> {
  const { screen } = invocation;
  const [command = '', ...args] = invocation.rest;
  screen.out = process.stderr;
  // The terminal is the command's, so only problems are printed while it runs.
  const problemsOnly = { ...screen.logger(), info(): void {} };
  const target = await openTarget(invocation);
  keepMemorySmall(target.values);
  warnOfOverriddenFlags(invocation, target);
  const { config, logger, executor } = prepareForeground(target, screen, problemsOnly, [STDERR]);
  const isReplaced = watchIdentity(target.project.repo);
  let send: ((signal: NodeJS.Signals) => void) | undefined;
  const passOn = (signal: NodeJS.Signals): void => {
    // The terminal has sent this signal to the command too, and a repeat would count as a second Ctrl+C.
    if (!isFromTerminal(signal)) send?.(signal);
  };
  const result = await exec({
    ...config,
    logger,
    executor,
    command,
    args,
    onEvent(event): void {
      screen.data(event);
      if (event.type === 'started' && event.newVault && config.verbose !== false)
        screen.say(`gitbak: ${withHint(vaultNotice(event.newVault))}`);
    },
    onStart(sendSignal): void {
      send = sendSignal;
      for (const signal of PASSED_ON_SIGNALS) process.on(signal, passOn);
    },
    onExit: onStopSignals,
  });
  const { exitCode, before, errors, files, destroyed = [] } = result;
  screen.data({ type: 'exited', time: new Date().toISOString(), exitCode, before, files, destroyed });
  // If the command deleted or replaced the repository, checkpoint ids lead nowhere, so point to the rescue instead.
  const lost = lostRepositoryAt(vaultFolderOf(target.values), target.project.repo.root, { orReplaced: true });
  const isGone = isReplaced() || !isWhole(target.project.repo);
  for (const error of isGone && lost ? [lost] : errors) screen.error(error);
  if (config.verbose !== false && before && !screen.isJson && !isGone) {
    screen.sayAll(describeChange(screen, before.id, files));
    screen.sayAll(await describeEvents(screen, target.project, before));
  }
  for (const how of screen.isJson ? [] : ['deleted', 'changed']) {
    const ignored = destroyed.flatMap((each) => (each.isIgnored && each.how === how ? quoted(each.path) : []));
    if (ignored.length > 0)
      screen.warn({ message: `ignored files were ${how}, which no checkpoint holds: ${someOf(ignored, MOST_LISTED)}` });
  }
  for (const { path, how, detail } of screen.isJson ? [] : destroyed.filter((each) => !each.isIgnored))
    screen.warn({
      message: `${quoted(path)} was ${how}, and no checkpoint holds it as it was: it was skipped (${detail})`,
    });
  return exitCode;
}

function describeChange(screen: Screen, before: string, files: FileChange[] | undefined): string[] {
  if (!files?.length)
    return [
      `gitbak: ${files ? 'no saved file has changed; ' : ''}the work tree before the command is checkpoint ${before}`,
    ];
  const more =
    files.length > MOST_LISTED ? [screen.aim(`  … for all of them, run: gitbak diff --stat ${shellWord(before)}`)] : [];
  return [
    `gitbak: the command changed ${plural(files.length, 'file')}; the work tree before it is checkpoint ${before}`,
    ...fileRows(files.slice(0, MOST_LISTED)),
    ...more,
    screen.aim(`To take that back, run: gitbak restore ${shellWord(before)}`),
  ];
}

/** Offers an undo for what the command did in git, since a restore brings back only files. */
async function describeEvents(screen: Screen, project: Project, before: Checkpoint): Promise<string[]> {
  const found = await listEvents(project, { looksAtFiles: false }).catch(() => []);
  const ofGit = found.filter(
    ({ row, isRecorded }) => isRecorded && row.time > Date.parse(before.time) && row.kept.length > 0 && !row.batch,
  );
  return ofGit
    .slice(0, MOST_LISTED)
    .flatMap(({ event }) => [
      `gitbak: the command also ${printable(event.summary)}`,
      screen.aim(`To take that back in git too, run instead: gitbak undo ${shellWord(event.id)}`),
    ]);
}
