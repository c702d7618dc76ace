import { secretWarnings } from '../../checkpoint/scan/skipped.js';
import { isIndexLarge } from '../../git/index/index-file.js';
import { now } from '../../operations/now.js';
import { skipWarning } from '../../session/narrate.js';
import { printable } from '../../support/text.js';
import { keepHeapSmall, keepHeapSmallIfSlow } from '../host/memory.js';
import { type Invocation, openTarget, warnOfOverriddenFlags } from '../invocation.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  const target = await openTarget(invocation);
  const { project, options } = target;
  // In a large project, a bulk edit can swell the heap before any timer gets its turn.
  if (isIndexLarge(project.repo)) keepHeapSmall();
  else keepHeapSmallIfSlow();
  if (!project.session.holder?.implied) warnOfOverriddenFlags(invocation, target);
  const result = await now({ ...options, label: options.message });
  const { checkpoint, aside, skipped, secrets = [] } = result;
  screen.data(result);
  if (options.verbose === false || screen.isJson) return;
  const why = aside ? ` (aside, because ${printable(aside.detail)})` : '';
  if (checkpoint) screen.done(`Checkpoint #${checkpoint.number} saved as ${checkpoint.id}${why}`);
  else screen.say(skipped.length > 0 ? 'No changes, apart from what is skipped' : 'No changes');
  for (const skip of skipped) screen.warn(skipWarning(skip));
  for (const warning of secretWarnings(project.repo.root, secrets)) screen.warn(warning);
}
