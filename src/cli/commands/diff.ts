import { showDiff } from '../../git/diff.js';
import { toText } from '../../git/paths.js';
import { diff, findChange, sidesOf } from '../../operations/diff.js';
import { CommandError } from '../../process/types.js';
import { printable } from '../../support/text.js';
import { pathsOf } from '../../timeline/change.js';
import { splitRange } from '../../timeline/when.js';
import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget } from '../invocation.js';
import { readOperands } from '../operands.js';
import { nameAndTime } from '../render/change.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  const target = await openTarget(invocation);
  const { whens, paths } = await readOperands(invocation, target, 2);
  const range = whens.length === 1 ? await splitRange(await target.project.catalog(), whens[0] ?? '') : undefined;
  const [from, to] = range ?? whens;
  const options = { ...target.options, from, to, paths, stat: target.values.stat || target.values.nameOnly };
  if (screen.isJson) {
    const result = await diff(options);
    return void screen.data(options.stat ? { ...result, patch: undefined } : result);
  }
  // The look at the work tree stores temporary objects, which are removed when the process ends.
  const change = await findChange(target.project, options);
  const sides = sidesOf(change);
  screen.remark(`Comparing ${nameAndTime(sides.from)} with ${sides.to ? nameAndTime(sides.to) : 'the work tree'}.`);
  if (options.nameOnly) return void screen.sayAll(pathsOf(change.all).map((path) => printable(toText(path))));
  // Ctrl+C is for the pager.
  onStopSignals();
  try {
    for (const each of change.all)
      await showDiff(each.store, each, { stat: options.stat ?? false, colour: !process.env.NO_COLOR });
  } catch (error) {
    // git ends by SIGPIPE when the pager is closed early.
    if (!(error instanceof CommandError && error.reason === 'killed')) throw error;
  }
}
