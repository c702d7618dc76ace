import { showDiff } from '../../git/diff.js';
import { diff, resolveComparison } from '../../operations/diff.js';
import { CommandError } from '../../process/types.js';
import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget } from '../invocation.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen, operands, rest } = invocation;
  const target = await openTarget(invocation);
  const options = { ...target.options, from: operands[0], to: operands[1], paths: rest };
  if (screen.isJson) {
    const result = await diff(options);
    return void screen.data(options.stat ? { ...result, patch: undefined } : result);
  }
  const { pairs } = await resolveComparison(options);
  // Ctrl+C is for the pager.
  onStopSignals();
  try {
    for (const pair of pairs)
      await showDiff(pair.repo, pair, { stat: options.stat ?? false, colour: !process.env.NO_COLOR });
  } catch (error) {
    // git ends by SIGPIPE when the pager is closed early.
    if (!(error instanceof CommandError && error.reason === 'killed')) throw error;
  }
}
