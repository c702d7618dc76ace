// What `restore`, `revert` and `undo` share.

import { realpathSync } from 'node:fs';
import { relative } from 'node:path';
import type { RestoreResult } from '../../operations/restore/run.js';
import { plural, quoted } from '../../support/text.js';
import type { Invocation, Target } from '../invocation.js';
import { countOf, describeRestore } from '../render/restore.js';
import type { Screen } from '../render/screen.js';
import { confirmAndAct } from './confirm.js';

export async function restoreWithConsent<Result extends RestoreResult>(
  invocation: Invocation,
  { workTree, values }: Target,
  act: (dryRun: boolean) => Promise<Result>,
  describe: (plan: Result, folder: string) => string[] = describeRestore,
): Promise<Result> {
  const folder = relative(workTree.repo.root, realpathSync(values.repoPath));
  const warn = warnerOf(invocation.screen);
  const result = await confirmAndAct<Result>(invocation, {
    act,
    isEmpty: (plan) => countOf(plan) === 0,
    question: 'Go ahead?',
    describe: (plan) => describe(plan, folder),
    warn,
  });
  warn(result);
  return result;
}

/** Gives a function that warns of what a plan or a result leaves, and of each thing once. */
export function warnerOf(screen: Screen): (result: RestoreResult) => void {
  const warned = new Set<string>();
  return ({ blocked, databases }) => {
    const messages = [
      ...blocked.map(({ path, detail }) => `${quoted(path)} is left as it is: ${detail}`),
      ...databases.map(
        (path) =>
          `${quoted(path)} has a database's journal beside it; close it first: a restore corrupts an open one, and leaves the rows in its journal`,
      ),
    ];
    for (const message of messages) if (warned.size < warned.add(message).size) screen.warn({ message });
  };
}

/** Returns the exit code: 1 if every path that differs had to be left. */
export function reportRestore({ screen, values }: Invocation, result: RestoreResult, verb: string): number {
  if (result.before && countOf(result) > 0) {
    const left = result.blocked.length > 0 ? `, and left ${plural(result.blocked.length, 'other')}` : '';
    screen.say(
      `${screen.paint('green', '✓')} ${verb} ${plural(countOf(result), 'file')}${left}. What was there is in ${result.before}.`,
      screen.aim('To take this back: gitbak undo'),
    );
  }
  screen.data({ ...result, dryRun: values.dryRun ?? false });
  return countOf(result) === 0 && result.blocked.length > 0 ? 1 : 0;
}
