import { pastChanges } from '../../files/past-changes.js';
import { eventsNow, undo } from '../../operations/undo/undo.js';
import { GitbakError } from '../../support/errors.js';
import { printable } from '../../support/text.js';
import { likeliestFirst } from '../../timeline/events.js';
import type { Target } from '../invocation.js';
import { columns } from '../render/listing.js';
import type { Screen } from '../render/screen.js';
import { describeUndo, eventCells } from '../render/undo.js';
import type { Choice } from './picker.js';

const MOST_CHOICES = 100;

/**
 * Gives an event's id. Undefined means gitbak's own last change, which is taken without asking if it was cut short or
 * there is no other event.
 */
export async function pickEvent(screen: Screen, { options, project }: Target): Promise<string | undefined> {
  const last = pastChanges(project.repo).at(-1);
  if (last && !last.isEnded && last.verb !== 'event undo') return undefined;
  const found = likeliestFirst((await eventsNow(project, { records: true })).slice(0, MOST_CHOICES));
  const [first] = found;
  if (found.length <= 1) return first && first.row.batch === undefined ? first.event.id : undefined;
  const rows = columns(found.map(({ event }) => eventCells(event)));
  const choices = found.map(
    ({ event }, index): Choice => ({ value: event.id, row: `  ${rows[index]}`.slice(0, screen.width - 1) }),
  );
  const { pick } = await import('./picker.js');
  const id = await pick({
    question: 'Undo which event?',
    ifNone: 'No row matches.',
    choicesFor: (typed) => choices.filter(({ row }) => row.toLowerCase().includes(typed.toLowerCase())),
    preview: ({ value }: Choice): Promise<string[]> =>
      undo({ ...options, event: value, dryRun: true, onWarning: undefined }).then(
        (plan) => describeUndo(plan, ''),
        (error: Error) => [printable(error.message)],
      ),
    paint: (colour, text) => screen.paint(colour, text, process.stderr),
  });
  if (id === undefined) throw new GitbakError('cancelled', 'no event was picked');
  return id;
}
