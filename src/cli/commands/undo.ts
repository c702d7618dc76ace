import type { Plan } from '../../operations/plan.js';
import type { UndoResult } from '../../operations/undo/event.js';
import { events, planUndoOf } from '../../operations/undo/undo.js';
import { shellWord } from '../../platform/shell.js';
import { usageError } from '../../support/errors.js';
import { NO_EVENTS_HINT } from '../../timeline/events.js';
import { pickEvent } from '../ask/event.js';
import { reportRestore, restoreWithConsent } from '../ask/restore.js';
import type { Invocation } from '../invocation.js';
import { openTarget, openTargetToChange } from '../invocation.js';
import { columns } from '../render/listing.js';
import { describeUndo, eventCells } from '../render/undo.js';

const MOST_LISTED = 30;

export async function run(invocation: Invocation): Promise<number> {
  const { screen, values, operands } = invocation;
  if (values.list) return list(invocation);
  const target = await openTargetToChange(invocation);
  const isAsked = screen.canAsk && !values.yes && !values.dryRun && !screen.isJson;
  const event = operands[0] ?? (isAsked ? await pickEvent(screen, target) : undefined);
  // `event:last` keeps its meaning if the plan is made anew.
  const plan = (earlier?: UndoResult): Promise<Plan<UndoResult>> =>
    planUndoOf(target.project, {
      event: event && ((earlier?.event ?? earlier?.turn)?.id ?? event),
      conflictMarkers: values.conflictMarkers,
      skipConflicts: values.skipConflicts,
      dryRun: values.dryRun,
    });
  const result = await restoreWithConsent(invocation, target, plan, describeUndo);
  return reportRestore(invocation, result);
}

async function list(invocation: Invocation): Promise<number> {
  const { screen, operands, values } = invocation;
  if (operands.length > 0)
    throw usageError(
      '--list takes no event',
      `to see what its undo would do, run: gitbak undo ${shellWord(operands[0] ?? '')} --dry-run`,
    );
  const { project, options } = await openTarget(invocation);
  const all = await events({ ...options, limit: undefined });
  const shown = all.slice(0, values.limit ?? (screen.isJson ? undefined : MOST_LISTED));
  screen.data(shown);
  const example = shown.find(({ isUndone, kind }) => !isUndone && kind !== 'undo');
  screen.sayAll([
    ...columns(shown.map(eventCells)),
    ...(all.length > shown.length ? [`… and ${all.length - shown.length} older (-n ${all.length} lists all)`] : []),
    ...(all.length === 0 ? [screen.aim(`No event was found: ${NO_EVENTS_HINT}`)] : []),
    ...(example ? [screen.aim(`To take one back, run: gitbak undo ${shellWord(example.id)}`)] : []),
  ]);
  if (!project.repo.vault)
    screen.warn({
      message: 'there is no vault, so lost commits, stashes and staged versions last only as long as git keeps them',
      hint: 'to keep them, run: gitbak now --vault',
    });
  return 0;
}
