import { describeSizes } from '../../checkpoint/store/disk-usage.js';
import { status } from '../../operations/status.js';
import { shellWord } from '../../platform/shell.js';
import type { Status } from '../../project/status.js';
import { localTime, plural, printable, quoted } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import { openBackground } from '../host/background.js';
import { type Invocation, openTarget, warnOfOverriddenFlags } from '../invocation.js';
import { age, columns, listed } from '../render/listing.js';
import type { Screen } from '../render/screen.js';
import { showAll } from './status-all.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  if (invocation.values.all) return showAll(screen);
  const target = await openTarget(invocation);
  warnOfOverriddenFlags(invocation, target);
  // Between its retries, a failing background session holds no lock, and only the background process knows of it.
  const [state, reports] = await Promise.all([
    status(target.options),
    openBackground()
      .daemon.reports()
      .catch(() => []),
  ]);
  const report = reports.find(({ root }) => root === state.root);
  if (report?.error) state.lastError ??= { ...report.error, time: new Date().toISOString() };
  const isFailing = !state.running && (state.pid !== null || report?.state === 'failing');
  screen.data(state);
  screen.say(headline(state, isFailing, screen), ...columns(rows(state, isFailing, screen)).map((line) => `  ${line}`));
}

function headline({ unsaved, skipped }: Status, isFailing: boolean, screen: Screen): string {
  if (unsaved === null || isFailing) return screen.paint('red', '✗ Saving is failing.');
  if (unsaved.length > 0) return screen.paint('yellow', `! ${plural(unsaved.length, 'file')} with unsaved changes.`);
  return screen.paint('green', `✓ Your work is saved${skipped.length > 0 ? ', apart from what is skipped' : ''}.`);
}

function rows(state: Status, isFailing: boolean, screen: Screen): string[][] {
  const { lastCheckpoint: last, lastError: error, aside, diskBytes } = state;
  const several = (name: string, lines: string[]): string[][] =>
    listed(lines, 10).map((line, index) => [index === 0 ? name : '', line.slice(2)]);
  return [
    ['Session', sessionOf(state, isFailing, screen)],
    ['Last checkpoint', last ? `${last.id}, ${age(last.time)}${last.label ? `, ${quoted(last.label)}` : ''}` : 'none'],
    ...several('Unsaved', (state.unsaved ?? []).map(printable)),
    ...several(
      'Skipped',
      state.skipped.map(({ path, detail, hint }) => `${quoted(path)}: ${printable(`${detail}; ${screen.aim(hint)}`)}`),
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
        `${remote}: ${backlog > 0 ? `a backlog of ${plural(backlog, 'checkpoint')}` : 'up to date'}${why ? `; ${why}` : ''}`,
      ),
    ]),
    ['Vault', printable([state.vault.path ?? 'none', state.vault.problem ?? []].flat().join(': '))],
    ['Disk', `${plural(state.checkpoints, 'checkpoint')}${diskBytes === null ? '' : ` in ${formatSize(diskBytes)}`}`],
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

function sessionOf({ pid, background, mode, branch }: Status, isFailing: boolean, screen: Screen): string {
  if (pid === null)
    return isFailing ? 'failing, and being retried' : screen.aim('not running; start one with: gitbak start');
  const where = `${background ? ' in the background' : ''} (pid ${pid})`;
  return `${isFailing ? 'failing' : 'running'}${where}, ${mode}${branch ? ` ${quoted(branch)}` : ''}`;
}
