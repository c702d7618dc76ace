import type { BackupOptions, BackupResult, BackupSetupResult, VerifyOptions } from '../../operations/backup.js';
import { backup, setUpBackup, verifyBackup } from '../../operations/backup.js';
import { planByDryRun } from '../../operations/plan.js';
import { shellWord } from '../../platform/shell.js';
import { usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { plural, printable, quoted } from '../../support/text.js';
import { formatSize, sum } from '../../support/units.js';
import { confirmAndAct } from '../ask/confirm.js';
import { keepHeapSmallIfSlow } from '../host/memory.js';
import { onStopSignals } from '../host/signals.js';
import type { Invocation } from '../invocation.js';
import { settingsOfUser } from '../invocation.js';
import { age, listed, section } from '../render/listing.js';
import { withProgress } from '../render/progress.js';
import type { Screen } from '../render/screen.js';

const OFF_MACHINE = 'Keep the key off this machine, as in a password manager. Without it, nobody can read the backup.';

/** Exits with 1 if a project was not sent, or cannot be rebuilt whole. */
export async function run(invocation: Invocation): Promise<number> {
  const [verb, destination] = invocation.operands;
  const { screen } = invocation;
  keepHeapSmallIfSlow();
  const values = await settingsOfUser(invocation);
  const options = { ...values, repoPath: values.repoPath ?? '.' };
  const { key, withPrivate, from, dryRun } = values;
  const stray =
    (verb !== 'setup' && (destination !== undefined || withPrivate || dryRun)) ||
    (verb !== 'verify' && from !== undefined);
  if (stray || ![undefined, 'setup', 'verify'].includes(verb) || (!verb && key !== undefined))
    throw usageError(
      'these arguments and flags do not go together for backup',
      'it is one of: gitbak backup, gitbak backup setup DEST --key FILE, gitbak backup verify --key FILE',
    );
  if (verb === 'verify') return verify(screen, { ...options, key: key as string });
  if (!verb) return send(screen, options, (result) => result);
  if (destination === undefined || key === undefined)
    throw usageError(
      'setup needs a destination, and a file for the key',
      'name them, as in: gitbak backup setup ~/Sync/backup --key ~/gitbak.key',
    );

  const result = await confirmAndAct<BackupSetupResult>(invocation, {
    plan: () => planByDryRun((preview) => setUpBackup({ ...options, destination, key, dryRun: !preview })),
    describe,
    question: 'Go ahead?',
  });
  if (result.dryRun) {
    screen.data(result);
    return 0;
  }
  screen.done(`The backup is set up. Its key is ${quoted(result.key)}.`, OFF_MACHINE);
  return send(screen, options, (sent) => ({ ...result, sent: sent.projects }));
}

function describe({
  destination,
  key,
  isNewKey,
  withPrivate,
  replaces,
  changesKey,
  projects,
}: BackupSetupResult): string[] {
  const covered = projects.filter(({ isLeftOut }) => !isLeftOut);
  const size = `${plural(covered.length, 'project')} of about ${formatSize(sum(pluck(covered, 'bytes')))}`;
  return [
    ...section(`Setting up a backup at ${printable(destination)} will:`, [
      isNewKey
        ? `write a new secret key to ${quoted(key)}`
        : `use the key in ${quoted(key)}, and leave that file as it is`,
      `send ${size} now, encrypted, and from then on each project that a session keeps a vault of`,
      withPrivate ? 'send private files too' : 'leave private files out; to send them too, add --with-private',
      ...(replaces ? [`send nothing more to ${printable(replaces)}, and leave what is there`] : []),
      ...(changesKey ? ["replace this machine's backups there, so that the earlier key no longer opens them"] : []),
    ]),
    ...section(
      'The projects (to leave one out, run git config gitbak.backup false in it):',
      projects.map(({ root, bytes, isLeftOut }) => `${printable(root)}, ${isLeftOut ? 'left out' : formatSize(bytes)}`),
    ),
    OFF_MACHINE,
  ];
}

async function send(
  screen: Screen,
  options: BackupOptions,
  toData: (result: BackupResult) => unknown,
): Promise<number> {
  const { signal, release } = onStopSignals();
  const result = await withProgress(screen, 'Sent', (onProgress) => backup({ ...options, signal, onProgress })).finally(
    release,
  );
  screen.data(toData(result));
  const { projects, destination } = result;
  for (const { root, sent, unsaved, error } of projects) {
    const what = sent ? 'is backed up only as its vault last had it' : 'was not backed up';
    if (error) screen.error({ ...error, message: `${quoted(root)} ${what}: ${error.message}` });
    if (unsaved > 0)
      screen.warn({
        message: `in ${quoted(root)}, the backup lacks the changes to ${plural(unsaved, 'file')}, which no session has saved`,
        hint: `save them before the next backup with: gitbak now --repo ${shellWord(root)}`,
      });
  }
  const done = projects.filter(({ sent, error }) => !error && sent !== 'left-out');
  const rows = done.map(
    ({ root, sent, bytes }) =>
      `${printable(root)}: ${sent === 'nothing' && !bytes ? 'nothing new' : `sent ${formatSize(bytes)}`}`,
  );
  if (done.length > 0)
    screen.done(`Backed up ${plural(done.length, 'project')} to ${printable(destination)}`, ...listed(rows));
  else if (projects.length === 0) screen.say('No project has a vault yet. In one, run: gitbak start');
  else if (projects.every(({ sent }) => sent === 'left-out')) screen.say('Every project is left out of the backup.');
  return projects.some(({ error }) => error) ? 1 : 0;
}

async function verify(screen: Screen, options: VerifyOptions): Promise<number> {
  const { signal, release } = onStopSignals();
  const result = await withProgress(screen, 'Read', (onProgress) =>
    verifyBackup({ ...options, signal, onProgress }),
  ).finally(release);
  screen.data(result);
  const whole = result.projects.filter(({ problems }) => problems.length === 0);
  const rows = whole.map(
    ({ root, time, behindSince }) =>
      `${printable(root ?? '')}, as it was ${age(time ?? '')}${behindSince ? '; its later work has not been sent yet' : ''}`,
  );
  if (whole.length > 0) screen.done(`${plural(whole.length, 'project')} can be rebuilt whole:`, ...listed(rows));
  for (const { id, root, problems } of result.projects)
    for (const problem of problems) screen.error(`${quoted(root ?? id)}: ${problem}`);
  if (result.projects.length === 0)
    screen.error({ message: 'there is no backup at the destination yet', hint: 'send one with: gitbak backup' });
  else if (whole.length < result.projects.length)
    screen.say('To send the damaged projects anew, run on the machine that has the project: gitbak backup');
  return whole.length > 0 && whole.length === result.projects.length ? 0 : 1;
}
