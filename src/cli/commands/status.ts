import type { Agent } from '../../agents/agents.js';
import { AGENTS } from '../../agents/agents.js';
import type { HookStatus } from '../../agents/installed.js';
import { hookStatuses } from '../../agents/installed.js';
import { SAVE_COMMAND } from '../../checkpoint/scan/skipped.js';
import { describeSizes } from '../../checkpoint/store/disk-usage.js';
import type { BackupStatus } from '../../copies/backup/record.js';
import { exactPattern } from '../../git/ignore-rules.js';
import type { Status } from '../../operations/status.js';
import { shellWord } from '../../platform/shell.js';
import { localTime, plural, printable, quoted } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import { statusWithBackground } from '../host/background.js';
import { type Invocation, openTarget, warnOfOverriddenFlags } from '../invocation.js';
import { headline } from '../render/health.js';
import { age, columns, listed } from '../render/listing.js';
import type { Screen } from '../render/screen.js';
import { shortStatus } from '../short.js';

const NOT_PUSHED = ', without other branches and the stash; for those, see: gitbak backup --help';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  if (invocation.values.all) return (await import('./status-all.js')).showAll(invocation);
  if (invocation.values.short) {
    const state = shortStatus(invocation.values.repoPath ?? '.');
    screen.data({ state });
    return void screen.sayAll(state ? [`gitbak: ${state}`] : []);
  }
  const target = await openTarget(invocation);
  warnOfOverriddenFlags(invocation, target);
  const state = await statusWithBackground(target.options);
  const agents = hookStatuses(state.root);
  screen.data({ ...state, agents });
  screen.say(
    headline(state.health, screen),
    ...columns([...rows(state, screen, target.project.saveCommand), ...hookRows(agents, screen)]).map(
      (line) => `  ${line}`,
    ),
  );
}

function rows(state: Status, screen: Screen, saveCommand = SAVE_COMMAND): string[][] {
  const { lastCheckpoint: last, lastError: error, aside } = state;
  const sizeOf = ({ checkpoints, diskBytes }: Pick<Status, 'checkpoints' | 'diskBytes'>): string =>
    `${plural(checkpoints, 'checkpoint')}${diskBytes === null ? '' : ` in ${formatSize(diskBytes)}`}`;
  const several = (name: string, lines: string[]): string[][] =>
    listed(lines, 10).map((line, index) => [index === 0 ? name : '', line.slice(2)]);
  return [
    ['Session', sessionOf(state, screen)],
    ['Last checkpoint', last ? `${last.id}, ${age(last.time)}${last.label ? `, ${quoted(last.label)}` : ''}` : 'none'],
    ...several('Unsaved', (state.unsaved ?? []).map(printable)),
    ...several(
      'Skipped',
      state.skipped.map(({ path, detail, hint }) => `${quoted(path)}: ${printable(`${detail}; ${screen.aim(hint)}`)}`),
    ),
    ...several(
      'Ignored',
      state.ignored.map((path) =>
        printable(
          screen.aim(
            `${quoted(path)} is not saved; to keep it in the vault, run: ${saveCommand} --private ${shellWord(exactPattern(path))}`,
          ),
        ),
      ),
    ),
    ...several(
      'Work trees',
      state.workTrees.map(
        ({ root, running }) =>
          `${quoted(root)}: ${running ? 'covered' : printable(`not covered; to cover it, run: gitbak start ${shellWord(root)}`)}`,
      ),
    ),
    ...(aside ? [['Aside', `because ${printable(aside.detail)}`]] : []),
    ...(error ? [['Last error', `${localTime(error.time)}: ${printable(error.message)}`]] : []),
    ...(error?.hint ? [['', printable(screen.aim(error.hint))]] : []),
    ...state.remotes.map(({ remote, backlog, error: why }) => [
      'Remote',
      printable(
        `${remote}: ${backlog > 0 ? `a backlog of ${plural(backlog, 'checkpoint')}` : `up to date${state.backup ? '' : NOT_PUSHED}`}${why ? `; ${why}` : ''}`,
      ),
    ]),
    ['Vault', printable([state.vault.path ?? 'none', state.vault.problem ?? []].flat().join(': '))],
    ...(state.backup ? [['Backup', printable(describeBackup(state.backup))]] : []),
    ['Disk', sizeOf(state)],
    ...state.inside.map((each) => ['', `${sizeOf(each)} for ${quoted(each.path)}`]),
    ...(state.largestFiles.length > 0
      ? [
          [
            '',
            `of at most ${formatSize(state.maxDisk)} (--max-disk); the space goes to ${describeSizes(state.largestFiles)}`,
          ],
        ]
      : []),
  ];
}

function hookRows(agents: readonly HookStatus[], screen: Screen): string[][] {
  return agents.map(({ name, isInProject, lastRun, problem }, index) => {
    const { title, approval } = AGENTS[name] as Agent;
    const again = screen.aim(
      `to install them again, run: gitbak agent install ${name}${isInProject ? ' --project' : ''}`,
    );
    const advice = problem ? `; ${problem}; ${again}` : lastRun ? '' : `; ${approval}`;
    const ran = lastRun ? `one last ran ${age(lastRun)}` : 'none has run yet';
    return [
      index === 0 ? 'Hooks' : '',
      printable(`${title}${isInProject ? ', in this project' : ''}: ${ran}${advice}`),
    ];
  });
}

function describeBackup({ destination, time, behindSince, isLeftOut, problem }: BackupStatus): string {
  if (isLeftOut) return 'left out, by git config gitbak.backup';
  const lacks =
    time && behindSince && behindSince !== time ? `; it lacks what was saved since ${localTime(behindSince)}` : '';
  return `${time ? `sent ${age(time)}` : 'not sent yet'}, to ${destination}${lacks}${problem ? `; ${problem}` : ''}`;
}

function sessionOf({ pid, background, mode, branch, health, unsaved }: Status, screen: Screen): string {
  const isFailing = health.level === 'failing';
  if (health.level === 'unknown') return `cannot tell: ${health.hint}`;
  if (pid === null)
    return isFailing && unsaved
      ? 'failing, and being retried'
      : screen.aim('not running; start one with: gitbak start');
  const where = `${background ? ' in the background' : ''} (pid ${pid})`;
  return `${isFailing ? 'failing' : 'running'}${where}, ${mode}${branch ? ` ${quoted(branch)}` : ''}`;
}
