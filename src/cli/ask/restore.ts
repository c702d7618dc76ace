// What `restore`, `revert` and `undo` share.

import type { RestoreResult } from '../../operations/restore/file-plan.js';
import type { RevertResult } from '../../operations/restore/revert.js';
import { pathWithin, realPath } from '../../platform/paths.js';
import type { Invocation, Target } from '../invocation.js';
import { countOf, describeOutcome, describeRestore, warningsOf } from '../render/restore.js';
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
    isEmpty: (preview) => countOf(preview) === 0,
    appliesEmpty: true,
    question: 'Go ahead?',
    describe: (preview) => describe(preview, folder),
    warn,
  });
  warn(result);
  return result;
}

/** Gives a function that warns of what a plan or a result leaves, and of each thing once. */
export function warnerOf(screen: Screen): (result: RestoreResult) => void {
  const warn = screen.warnerOnce();
  return (result) => {
    for (const warning of warningsOf(result)) warn(warning);
  };
}

/** Returns the exit code: 1 if every path that differs had to be left. */
export function reportRestore({ screen, values, spec }: Invocation, result: RestoreResult | RevertResult): number {
  if (result.before && countOf(result) > 0) {
    screen.done(describeOutcome(result));
    // After an undo that left a file, the next may finish that one instead.
    if (spec.name !== 'undo' || result.blocked.length === 0) screen.say(screen.aim('To take this back: gitbak undo'));
  }
  screen.data({ ...result, dryRun: values.dryRun ?? false });
  return countOf(result) === 0 && result.blocked.length > 0 ? 1 : 0;
}
