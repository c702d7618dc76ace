import type { WorkTreeReport } from '../../daemon/protocol.js';
import { type Status, status } from '../../operations/status.js';
import { localTime, plural, printable, quoted } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import { openBackground } from '../host/background.js';
import { type Invocation, openTarget } from '../invocation.js';
import { age, columns, listed } from '../render/listing.js';
import type { Screen } from '../render/screen.js';
import { showAll } from './status-all.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  if (invocation.values.all) return showAll(screen);
  const state = await status((await openTarget(invocation)).values);
  // Between its retries, a failing background session holds no lock, and only the background process knows of it.
  const reports = await openBackground()
    .daemon.reports()
    .catch(() => []);
  const report = reports.find(({ root }) => root === state.root);
  if (report?.error) state.lastError ??= { ...report.error, time: new Date().toISOString() };
  screen.data(state);
  screen.say(headline(state, screen), ...columns(rows(state, report)).map((line) => `  ${line}`));
}

function headline({ unsaved, lastError, skipped, running }: Status, screen: Screen): string {
  if (unsaved === null || (lastError && running)) return screen.paint('red', '✗ Saving is failing.');
  if (unsaved.length > 0) return screen.paint('yellow', `! ${plural(unsaved.length, 'file')} with unsaved changes.`);
  return screen.paint('green', `✓ Your work is saved${skipped.length > 0 ? ', apart from what is skipped' : ''}.`);
}

function rows(state: Status, report: WorkTreeReport | undefined): string[][] {
  const { lastCheckpoint: last, lastError: error, aside, diskBytes } = state;
  const several = (name: string, lines: string[]): string[][] =>
    listed(lines, 10).map((line, index) => [index === 0 ? name : '', line.slice(2)]);
  return [
    ['Session', sessionOf(state, report)],
    ['Last checkpoint', last ? `${last.id}, ${age(last.time)}${last.label ? `, ${quoted(last.label)}` : ''}` : 'none'],
    ...several('Unsaved', (state.unsaved ?? []).map(printable)),
    ...several(
      'Skipped',
      state.skipped.map(({ path, detail, hint }) => `${quoted(path)}: ${printable(`${detail}; ${hint}`)}`),
    ),
    ...(aside ? [['Aside', `because ${printable(aside.detail)}`]] : []),
    ...(error ? [['Last error', `${localTime(error.time)}: ${printable(error.message)}`]] : []),
    ...state.remotes.map(({ remote, backlog, error: why }) => [
      'Remote',
      printable(
        `${remote}: ${backlog > 0 ? `a backlog of ${plural(backlog, 'checkpoint')}` : 'up to date'}${why ? `; ${why}` : ''}`,
      ),
    ]),
    ['Disk', `${plural(state.checkpoints, 'checkpoint')}${diskBytes === null ? '' : ` in ${formatSize(diskBytes)}`}`],
  ];
}

function sessionOf({ running, pid, background, mode, branch }: Status, report: WorkTreeReport | undefined): string {
  if (running)
    return `running${background ? ' in the background' : ''} (pid ${pid}), ${mode}${branch ? ` ${quoted(branch)}` : ''}`;
  return report?.state === 'failing' ? 'failing, and being retried' : 'not running; start one with: gitbak start';
}
