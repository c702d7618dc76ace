import { realpathSync } from 'node:fs';
import { relative } from 'node:path';
import type { RestoreResult } from '../../operations/restore/run.js';
import { plural, quoted } from '../../support/text.js';
import type { Invocation } from '../invocation.js';
import { countOf, describeRestore } from '../render/restore.js';
import { confirmAndAct } from './confirm.js';

/** What `restore` and `undo` share. Returns the exit code: 1 if every path that differs had to be left. */
export async function restoreWithConsent(
  invocation: Invocation,
  root: string,
  act: (dryRun: boolean) => Promise<RestoreResult>,
): Promise<number> {
  const { screen, values } = invocation;
  const folder = relative(root, realpathSync(values.repoPath ?? '.'));
  const warned = new Set<string>();
  const warnOnce = ({ blocked, databases }: RestoreResult): void => {
    const messages = [
      ...blocked.map(({ path, detail }) => `${quoted(path)} is left as it is: ${detail}`),
      ...databases.map(
        (path) =>
          `${quoted(path)} has a database's journal beside it; close it first: a restore corrupts an open one, and leaves the rows in its journal`,
      ),
    ];
    for (const message of messages) if (warned.size < warned.add(message).size) screen.warn({ message });
  };
  const result = await confirmAndAct(invocation, {
    act,
    isEmpty: (plan) => countOf(plan) === 0,
    question: 'Go ahead?',
    describe: (plan) => describeRestore(plan, folder),
    warn: warnOnce,
  });
  warnOnce(result);
  if (result.before && countOf(result) > 0) {
    const left = result.blocked.length > 0 ? `, and left ${plural(result.blocked.length, 'other')}` : '';
    screen.say(
      `${screen.paint('green', '✓')} Restored ${plural(countOf(result), 'file')}${left}. What was there is in ${result.before}.`,
      screen.aim('To take this back: gitbak undo'),
    );
  }
  screen.data({ ...result, dryRun: values.dryRun ?? false });
  return countOf(result) === 0 && result.blocked.length > 0 ? 1 : 0;
}
