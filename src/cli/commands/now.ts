import { now } from '../../operations/now.js';
import { skipWarning } from '../../session/narrate.js';
import { printable } from '../../support/text.js';
import { type Invocation, openTarget, warnOfOverriddenFlags } from '../invocation.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  const { repo, values } = await openTarget(invocation);
  warnOfOverriddenFlags(invocation, repo);
  const result = await now({ ...values, label: values.message });
  const { checkpoint, aside, skipped } = result;
  screen.data(result);
  if (values.verbose === false || screen.isJson) return;
  if (!checkpoint)
    return void screen.say(
      skipped.length > 0 ? 'No changes, apart from skipped paths (see: gitbak status)' : 'No changes',
    );
  const why = aside ? ` (aside, because ${printable(aside.detail)})` : '';
  screen.say(`${screen.paint('green', '✓')} Checkpoint #${checkpoint.number} saved as ${checkpoint.id}${why}`);
  for (const skip of skipped) screen.warn(skipWarning(skip));
}
