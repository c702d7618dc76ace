import { isWithin } from '../../git/paths.js';
import type { RestoreResult } from '../../operations/restore/run.js';
import { plural, printable, quoted } from '../../support/text.js';
import { age, commitRows, listed, section } from './listing.js';

export function countOf({ written, removed }: RestoreResult): number {
  return written.length + removed.length;
}

/** The preview. `folder` is where the user stands, from the work tree's root. */
export function describeRestore(plan: RestoreResult, folder: string): string[] {
  const { source, blocked, uncovered, commits = [] } = plan;
  const notCovered = section(
    'No checkpoint covers these, so they stay as they are:',
    uncovered.map(({ path, detail }) => `${printable(path)}: ${printable(detail)}`),
  );
  if (countOf(plan) === 0) {
    const files = uncovered.length > 0 ? 'The other files' : 'The files';
    return [
      ...notCovered,
      ...(blocked.length + plan.databases.length > 0 ? [] : [`${files} are already as in ${source}.`]),
    ];
  }
  const rows = (verb: string, paths: string[], isInside: boolean): string[] =>
    paths.filter((path) => isWithin(path, folder) === isInside).map((path) => `${verb.padEnd(8)}${printable(path)}`);
  return [
    `Going back to ${source}${whenAndWhere(plan)} changes ${plural(countOf(plan), 'file')}:`,
    ...listed(rows('write', plan.written, true)),
    ...listed(rows('remove', plan.removed, true)),
    ...section('Outside the current folder:', [
      ...rows('write', plan.written, false),
      ...rows('remove', plan.removed, false),
    ]),
    ...(commits.length > 0
      ? [`That undoes, in the files, the changes of ${plural(commits.length, 'commit')} made since:`]
      : []),
    ...commitRows(commits),
    ...notCovered,
  ];
}

function whenAndWhere({ checkpoint, branch: present }: RestoreResult): string {
  if (!checkpoint) return '';
  const { label, time, branch, session } = checkpoint;
  const elsewhere = branch === present ? '' : `; you are now on ${present ? quoted(present) : 'a detached HEAD'}`;
  const parts = [
    ...(label === null ? [] : [quoted(label)]),
    session ? age(time) : `a clean work tree, ${age(time)}`,
    ...(branch ? [`on the branch ${quoted(branch)}${elsewhere}`] : []),
  ];
  return ` (${parts.join(', ')})`;
}
