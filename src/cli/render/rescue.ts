import { shortName } from '../../git/refs/refs.js';
import type { Rescued } from '../../operations/rescue/rescue-one.js';
import { shellWord } from '../../platform/shell.js';
import { localTime, plural, printable, quoted, someOf } from '../../support/text.js';
import { age, section } from './listing.js';

const MOST_NAMED = 10;

export function describeRescue(rescued: Rescued): string[] {
  const { moments, source, isBeside } = rescued;
  const others = moments.flatMap(({ id, time }) => (id === source ? [] : `${shellWord(id)} (${age(time)})`));
  const hint = `For the files of another moment, add --at with a time or an id, such as ${others.join(', ')}`;
  return [
    ...section(headingOfRescue(rescued), stepsOfRescue(rescued)),
    ...(others.length > 0 && !isBeside ? [hint] : []),
  ];
}

export function headingOfRescue({ root, to, time }: Rescued): string {
  return `Rescuing ${printable(root)} (last saved ${age(time)})${to === root ? '' : ` to ${printable(to)}`} will:`;
}

export function stepsOfRescue(rescued: Rescued): string[] {
  const { isBeside, refs, stash, checkpoints, source, passedOver, takenBack, written, left, notes } = rescued;
  const history = `${plural(refs, 'ref')} (branches, tags and the like)${stash > 0 ? ', and the stash' : ''}`;
  return [
    ...(isBeside
      ? [
          `add ${plural(checkpoints, 'checkpoint')} to the repository that is there now, and change no file`,
          `keep ${history}, under refs/rescued/`,
        ]
      : [
          `bring back ${plural(checkpoints, 'checkpoint')}, ${history}`,
          `write ${plural(written.length, 'file')}, as in ${source} of ${localTime(rescued.sourceTime)}`,
          ...(rescued.hasStaged ? ['stage again what was staged'] : []),
        ]),
    ...(passedOver.length > 0
      ? [`keep the edits of ${someOf(passedOver.toReversed(), MOST_NAMED)}, and take back their deletions`]
      : []),
    ...(takenBack.length > 0
      ? [`take back the deletion of ${someOf(takenBack.map(shortName).map(printable), MOST_NAMED)}`]
      : []),
    ...(left.length > 0
      ? [
          `leave alone what is there already, at ${plural(left.length, 'path')}; gitbak diff then shows how that differs`,
        ]
      : []),
    ...notes.map((note) => `note that ${note}`),
  ];
}

export function describeRescued({ to, isBeside, checkpoints, source, written }: Rescued): string {
  if (!isBeside) return `Rebuilt ${printable(to)}, and wrote ${plural(written.length, 'file')}.`;
  const command = `gitbak --repo ${shellWord(to)} restore ${shellWord(source)}`;
  return `Added ${plural(checkpoints, 'checkpoint')} to ${printable(to)}. To get the files back: ${command}`;
}

export function warningsOfRescue({ left, lost, notes }: Rescued): string[] {
  return [
    ...left.flatMap(({ path, detail, isThereAlready }) =>
      isThereAlready ? [] : `${quoted(path)} was not written: ${detail}`,
    ),
    ...(lost.length > 0
      ? [`these are damaged, and did not come back: ${someOf(lost.map(printable), MOST_NAMED)}`]
      : []),
    ...notes,
  ];
}
