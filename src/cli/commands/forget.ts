import { type ForgetResult, forget } from '../../operations/forget/forget.js';
import { planByDryRun } from '../../operations/plan.js';
import { plural, printable, quoted } from '../../support/text.js';
import { confirmAndAct } from '../ask/confirm.js';
import { type Invocation, openTargetToChange } from '../invocation.js';
import { section } from '../render/listing.js';

export async function run(invocation: Invocation): Promise<number> {
  const { screen, operands: paths } = invocation;
  const { options } = await openTargetToChange(invocation);
  const result = await confirmAndAct(invocation, {
    plan: () =>
      planByDryRun<ForgetResult>(
        (preview) => forget({ ...options, paths, dryRun: !preview }),
        (plan) => [onDiskOf(plan), plan.events],
      ),
    describe,
    question: 'Go ahead?',
  });
  screen.data(result);
  if (!result.dryRun) {
    screen.done(`Rewrote ${plural(result.rewritten.length, 'checkpoint')}. No checkpoint here has that path any more.`);
    for (const { remote, removed, error } of result.remotes) {
      if (error) screen.warn({ message: `the copies on ${quoted(remote)} are still there: ${error}` });
      else screen.say(`Removed the old copy of ${plural(removed, 'checkpoint')} from ${quoted(remote)}.`);
    }
  }
  const places = result.remains.flatMap(({ detail, hint }) => [printable(detail), `  ${printable(screen.aim(hint))}`]);
  screen.sayAll(section(`The content ${result.dryRun ? 'would still be' : 'is still'} in:`, places));
  return result.remotes.some(({ error }) => error) ? 1 : 0;
}

function onDiskOf({ remains }: ForgetResult): (string | null)[] {
  return remains.flatMap(({ place, name }) => (place === 'work-tree' ? name : []));
}

function describe(plan: ForgetResult): string[] {
  const { paths, rewritten, remotes, events = [] } = plan;
  const onDisk = onDiskOf(plan);
  const rows = paths.map(
    (path) => `${printable(path)}${onDisk.includes(path) ? '' : '  (not on disk, so this may be its last copy)'}`,
  );
  return [
    ...section(
      `Forgetting takes every saved version of these out of ${plural(rewritten.length, 'checkpoint')}, for good:`,
      rows,
    ),
    ...section(
      'What these events took holds that too, so they can no longer be undone:',
      events.map(({ id, summary }) => `${id}: ${printable(summary)}`),
    ),
    ...remotes.map(({ remote }) => `It replaces this clone's copies on ${quoted(remote)} too.`),
  ];
}
