import { showDiff } from '../../git/diff.js';
import { diff, readPairs, resolveComparison } from '../../operations/diff.js';
import { CommandError } from '../../process/types.js';
import { printable } from '../../support/text.js';
import { splitRange } from '../../timeline/when.js';
import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget } from '../invocation.js';
import { readOperands } from '../operands.js';
import { nameAndTime } from '../render/change.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  const target = await openTarget(invocation);
  const { whens, paths } = await readOperands(invocation, target, 2);
  const range = whens.length === 1 ? await splitRange(await target.project.timeline(), whens[0] ?? '') : undefined;
  const [from, to] = range ?? whens;
  const options = { ...target.options, from, to, paths, stat: target.values.stat || target.values.nameOnly };
  if (screen.isJson) {
    const result = await diff(options);
    return void screen.data(options.stat ? { ...result, patch: undefined } : result);
  }
  const { pairs, ...sides } = await resolveComparison(options);
  screen.remark(`Comparing ${nameAndTime(sides.from)} with ${sides.to ? nameAndTime(sides.to) : 'the work tree'}.`);
  if (options.nameOnly)
    return void screen.sayAll((await readPairs(pairs, options)).files.map(({ path }) => printable(path)));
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
