import { checkpointId, parseId } from '../../checkpoint/store/format.js';
import { planByDryRun } from '../../operations/plan.js';
import { type PruneResult, prune } from '../../operations/prune/prune.js';
import { plural, printable, quoted } from '../../support/text.js';
import { formatSize, sum } from '../../support/units.js';
import { confirmAndAct } from '../ask/confirm.js';
import { type Invocation, openTargetToChange } from '../invocation.js';
import { section } from '../render/listing.js';
import { reportCleaning } from '../render/remotes.js';
import type { Screen } from '../render/screen.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen } = invocation;
  const { options } = await openTargetToChange(invocation);
  // Remove no more than the preview showed, though more may have come due while the question waited.
  const run = (preview?: PruneResult): Promise<PruneResult> =>
    prune({ ...options, dryRun: !preview, only: preview?.removed, preview });
  const result = await confirmAndAct(invocation, {
    plan: () => planByDryRun(run),
    describe,
    isEmpty: (plan) => countOf(plan) === 0,
    question: 'Remove them?',
  });
  screen.data({ ...result, dryRun: options.dryRun ?? false });
  if (result.dryRun) return;
  screen.done(`Removed ${plural(countOf(result), 'checkpoint')}.`, ...describeSpace(screen, result));
  if (options.drop)
    screen.say(
      screen.aim('Other checkpoints may hold the same files. To take a file out of them all: gitbak forget PATH'),
    );
  reportCleaning(screen, result.remotes);
}

function describeSpace(screen: Screen, { waiting, freedAfter }: PruneResult): string[] {
  if (!waiting)
    return ['Their space does not come back, since extensions.preciousObjects forbids git to delete anything.'];
  const large = waiting.bytes > 0 ? ` (${formatSize(waiting.bytes)} in large files)` : '';
  return [
    `Their space${large} comes back at a "git gc", once they are older than gc.pruneExpire (${printable(freedAfter)}).`,
    'git can free it now, along with all else that nothing refers to, such as dropped stashes.',
    screen.aim(`For that, while nothing else writes to the repository, run: ${waiting.command}`),
  ];
}

function countOf({ removed, inside = [] }: PruneResult): number {
  return removed.length + sum(inside.map((each) => each.removed.length));
}

function describe({ removed, turns, kept, inside = [] }: PruneResult): string[] {
  const counts = new Map<string, number>();
  for (const reason of kept.flatMap(({ reasons }) => reasons)) counts.set(reason, (counts.get(reason) ?? 0) + 1);
  const reasons = [...counts].map(([reason, count]) => `${reason}: ${count}`).join(', ');
  const keeping = `Keeping ${plural(kept.length, 'checkpoint')}${reasons ? ` (${reasons})` : ''}.`;
  if (removed.length + inside.length === 0) return [keeping, 'There is nothing to remove.'];
  return [
    keeping,
    ...section(`Pruning removes ${plural(removed.length, 'checkpoint')}:`, ranges(removed)),
    ...inside.flatMap((each) => section(`In ${quoted(each.path)}, the default rules remove:`, ranges(each.removed))),
    ...(turns.length > 0 ? [`With them goes the record of ${plural(turns.length, 'turn')} of coding agents.`] : []),
  ];
}

/** `shadow/3 to shadow/9` for each unbroken row of numbers. The ids come newest first. */
function ranges(ids: readonly string[]): string[] {
  const all = new Set(ids);
  return ids.flatMap((id) => {
    const { session = '', number = 0 } = parseId(id) ?? {};
    if (all.has(checkpointId(session, number + 1))) return [];
    let oldest = number;
    while (all.has(checkpointId(session, oldest - 1))) oldest--;
    return oldest === number ? id : `${checkpointId(session, oldest)} to ${id}`;
  });
}
