// What `restore`, `revert` and `undo` share.

import type { RestoreResult } from '../../operations/restore/file-plan.js';
import type { RevertResult } from '../../operations/restore/revert.js';
import type { UndoResult } from '../../operations/undo/event.js';
import { isEmptyResult } from '../../operations/undo/event.js';
import { pathWithin, realPath } from '../../platform/paths.js';
import { shellWord } from '../../platform/shell.js';
import { printable } from '../../support/text.js';
import type { Invocation, Target } from '../invocation.js';
import { section } from '../render/listing.js';
import { describeOutcome, describeRestore, markedIn, warningsOf } from '../render/restore.js';
import type { Screen } from '../render/screen.js';
import { confirmAndAct, type Proposal } from './confirm.js';

export async function restoreWithConsent<Result extends RestoreResult>(
  invocation: Invocation,
  { project, values }: Target,
  plan: Proposal<Result>['plan'],
  describe: (plan: Result, folder: string) => string[] = describeRestore,
): Promise<Result> {
  const folder = pathWithin(project.repo.root, realPath(values.repoPath)) ?? '';
  const warn = warnerOf(invocation.screen);
  const result = await confirmAndAct<Result>(invocation, {
    plan,
    isEmpty: isEmptyResult,
    appliesEmpty: true,
    question: 'Go ahead?',
    describe: (preview) => describe(preview, folder),
    warn,
  });
  warn(result);
  return result;
}

/** Gives a function that prints the warnings of a plan or a result, each only once. */
export function warnerOf(screen: Screen): (result: RestoreResult) => void {
  const warn = screen.warnerOnce();
  return (result) => {
    for (const warning of warningsOf(result)) warn(warning);
  };
}

/** Returns the exit code: 1 if every path that differs had to be left, or there are conflicts to settle. */
export function reportRestore({ screen, values, spec }: Invocation, result: UndoResult | RevertResult): number {
  const { git, recordedAs, workTree } = result as UndoResult;
  if (result.before && !isEmptyResult(result)) {
    screen.done(describeOutcome(result));
    if (recordedAs && (git || result.blocked.length === 0))
      screen.say(
        screen.aim(
          `To take this back: gitbak ${workTree ? `--repo ${shellWord(workTree)} ` : ''}undo ${shellWord(recordedAs)}`,
        ),
      );
    // If an undo left a file, the next `gitbak undo` may finish that undo instead of reversing it, so offer nothing.
    else if (spec.name !== 'undo' || result.blocked.length === 0)
      screen.say(screen.aim('To take this back: gitbak undo'));
  }
  screen.data({ ...result, dryRun: values.dryRun ?? false });
  const unsettled = git ? markedIn(result) : (result.conflicts ?? []);
  if (!result.dryRun) screen.sayAll(section('Settle the conflicts in:', unsettled.map(printable)));
  return unsettled.length > 0 || (isEmptyResult(result) && result.blocked.length > 0) ? 1 : 0;
}
