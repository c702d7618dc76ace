import { totalLines } from '../../git/line-counts.js';
import { type LogEntry, log } from '../../operations/log/log.js';
import { show } from '../../operations/show.js';
import { eventsNow } from '../../operations/undo/undo.js';
import { GitbakError, toFailure, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { HOUR } from '../../support/units.js';
import type { FoundEvent } from '../../timeline/events.js';
import { likeliestFirst } from '../../timeline/events.js';
import { isTime } from '../../timeline/time.js';
import { Timeline } from '../../timeline/timeline.js';
import { findMoment, WHEN_FORMS } from '../../timeline/when.js';
import type { Target } from '../invocation.js';
import { patchLines } from '../render/change.js';
import type { Screen } from '../render/screen.js';
import { TimelineView } from '../render/timeline.js';
import type { Choice } from './picker.js';

const MOST_CHOICES = 1000;
const MOST_LINES_PREVIEWED = 5000;

/** Lets the user pick one of the newest checkpoints, or type any WHEN. Asks again if the WHEN matches nothing. */
export async function pickCheckpoint(screen: Screen, { options, project }: Target): Promise<string> {
  const entries =
    screen.canAsk && !screen.isJson
      ? await log({ ...options, orFetched: true, patch: false, limit: MOST_CHOICES })
      : [];
  if (entries.length === 0) {
    throw usageError('restore needs a WHEN or a path', 'see what there is with: gitbak log');
  }
  const timeline = new TimelineView(screen);
  timeline.widenFor(entries);
  const start = placeBeforeWipe(entries, likeliestFirst(await eventsNow(project)));
  const { pick } = await import('./picker.js');
  for (let problem: string | undefined; ; ) {
    const when = await pick({
      question: 'Which checkpoint?',
      problem,
      start,
      ifNone: `No row matches. Enter takes this as a WHEN: ${WHEN_FORMS}`,
      choicesFor: (typed) =>
        matching(entries, typed).map(
          (entry): Choice => ({ value: entry.when, row: timeline.row(entry, { withDay: true }) }),
        ),
      async preview({ value }: Choice): Promise<string[]> {
        const { files = [] } = entries.find((entry) => entry.when === value) ?? {};
        const { added, removed } = totalLines(files);
        const { patch } = await show({ ...options, when: value, stat: added + removed > MOST_LINES_PREVIEWED });
        const lines = patch.replace(/^(index |--- |\+\+\+ ).*\n/gm, '').split('\n', 100);
        const cut = lines.map((line) => line.replaceAll('\t', '  ').slice(0, screen.width - 1)).join('\n');
        return [`${value} has the files as they were after this change:`, ...patchLines(screen, cut, process.stderr)];
      },
      paint: (colour, text) => screen.paint(colour, text, process.stderr),
    });
    if (when === undefined) throw new GitbakError('cancelled', 'no checkpoint was picked');
    try {
      return (await findMoment(await Timeline.read(project), when)).when;
    } catch (error) {
      problem = `${toFailure(error).message}; try again`;
    }
  }
}

/**
 * The row to open on: the checkpoint with the work that a recent accident took, or else the one before a large loss.
 */
function placeBeforeWipe(entries: readonly LogEntry[], events: readonly FoundEvent[]): number {
  const { row } =
    events.find(({ event, row, project }) => row.checkpoint && !row.batch && !event.isUndone && !project.prefix) ?? {};
  const place = row && Date.now() - row.time < HOUR ? entries.findIndex(({ id }) => id === row.checkpoint) : -1;
  return place === -1 ? Number(!!entries[0]?.isLargeLoss && entries.length > 1) : place;
}

/**
 * A number matches its checkpoints. A time matches no row. Other words match rows whose label or files hold them all.
 */
function matching(entries: readonly LogEntry[], typed: string): LogEntry[] {
  const exact = entries.filter(({ number, id, label }) => [String(number), `#${number}`, id, label].includes(typed));
  if (exact.length > 0 || /^(#?\d+|last)$/.test(typed) || isTime(typed, Date.now())) return exact;
  const words = typed.toLowerCase().split(/\s+/);
  const found = entries.map(({ id, label, files, isLargeLoss }) => {
    const text = [id, label, isLargeLoss ? 'large loss' : '', ...pluck(files, 'path')].join('\n').toLowerCase();
    return words.every((word) => text.includes(word));
  });
  // If a matching checkpoint removed lines, also offer the checkpoint before it, which still has them.
  const removes = (entry: LogEntry | undefined): boolean => totalLines(entry?.files ?? []).removed > 0;
  return entries.filter((_, index) => found[index] || (found[index - 1] && removes(entries[index - 1])));
}
