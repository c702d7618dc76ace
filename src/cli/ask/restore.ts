import type { RestoreResult } from '../../operations/restore/run.js';
import { plural, printable, quoted } from '../../support/text.js';
import type { Invocation } from '../invocation.js';
import { listed } from '../render/listing.js';
import { confirmAndAct } from './confirm.js';

/** What `restore` and `undo` share. Returns the exit code: 1 if every path that differs had to be left. */
export async function restoreWithConsent(
  invocation: Invocation,
  act: (dryRun: boolean) => Promise<RestoreResult>,
): Promise<number> {
  const { screen } = invocation;
  const countOf = ({ written, removed }: RestoreResult): number => written.length + removed.length;
  const result = await confirmAndAct(invocation, {
    act,
    isEmpty: (plan) => countOf(plan) === 0,
    question: 'Go ahead?',
    describe(plan: RestoreResult): string[] {
      if (countOf(plan) === 0) return plan.blocked.length > 0 ? [] : [`The files are already as in ${plan.source}.`];
      const writes = plan.written.map((path) => `write   ${printable(path)}`);
      const removals = plan.removed.map((path) => `remove  ${printable(path)}`);
      return [
        `Going back to ${plan.source} changes ${plural(countOf(plan), 'file')}:`,
        ...listed(writes),
        ...listed(removals),
      ];
    },
  });
  for (const { path, detail } of result.blocked)
    screen.warn({ message: `${quoted(path)} is left as it is: ${detail}` });
  if (result.before) {
    screen.say(
      `${screen.paint('green', '✓')} Restored ${plural(countOf(result), 'file')}. What was there is in ${result.before}.`,
      screen.aim('To take this back: gitbak undo'),
    );
  }
  screen.data({ ...result, dryRun: invocation.values.dryRun ?? false });
  return countOf(result) === 0 && result.blocked.length > 0 ? 1 : 0;
}
