import { isWithin } from '../../git/paths.js';
import type { RestoreResult } from '../../operations/restore/file-plan.js';
import type { RevertResult } from '../../operations/restore/revert.js';
import type { UndoResult } from '../../operations/undo/event.js';
import { isEmptyResult } from '../../operations/undo/event.js';
import type { Warning } from '../../support/errors.js';
import { plural, printable, quoted } from '../../support/text.js';
import { nameAndTime } from './change.js';
import { age, commitRows, listed, section } from './listing.js';
import { nameOfTurn } from './turns.js';

export function countOf({ written, removed }: RestoreResult): number {
  return written.length + removed.length;
}

/** The preview. `folder` is where the user stands, from the work tree's root. */
export function describeRestore(plan: RestoreResult, folder: string): string[] {
  const files = plan.uncovered.length > 0 ? 'The other files' : 'The files';
  const { source, conflicts } = plan;
  if (conflicts) {
    const what = `the uncommitted changes of ${nameOfSource(plan)}`;
    return [
      ...describeFiles(plan, folder, `Bringing back ${what}`, `The files already have ${what}.`),
      ...describeMarked(plan),
    ];
  }
  return describeFiles(plan, folder, `Going back to ${nameOfSource(plan)}`, `${files} are already as in ${source}.`);
}

export function nameOfReverted({ source, since, checkpoint, turn }: RevertResult): string {
  if (turn) return nameOfTurn(turn);
  return source === checkpoint?.id
    ? `the step from ${since} to ${nameAndTime(checkpoint)}`
    : `the steps from ${since} to ${checkpoint?.id}`;
}

export function describeRevert(plan: RevertResult, folder: string): string[] {
  const [what, { turns = [] }] = [nameOfReverted(plan), plan];
  return [
    ...section('The range holds these turns:', turns.map(nameOfTurn)),
    ...describeFiles(plan, folder, `Taking out ${what}`, `Taking out ${what} leaves the files as they are.`),
    ...describeMarked(plan),
  ];
}

export function describeMarked(plan: RestoreResult): string[] {
  return section('These get conflict markers:', markedIn(plan).map(printable));
}

export function markedIn({ conflicts = [], written }: RestoreResult): string[] {
  return conflicts.filter((path) => written.includes(path));
}

export function describeOutcome(result: UndoResult | RevertResult): string {
  if (isEmptyResult(result)) return 'No file was changed.';
  if ('git' in result && result.git) {
    const left = result.blocked.length > 0 ? `, apart from ${plural(result.blocked.length, 'file')}` : '';
    return `Undid ${result.source}${left}. What was there is in ${result.before}.`;
  }
  const verb = result.conflicts?.length ? 'Changed' : 'since' in result ? 'Reverted' : 'Restored';
  const left = result.blocked.length > 0 ? `, and left ${plural(result.blocked.length, 'other')}` : '';
  return `${verb} ${plural(countOf(result), 'file')}${left}. What was there is in ${result.before}.`;
}

export function warningsOf({ blocked, databases }: RestoreResult): Warning[] {
  const open =
    "has a database's journal beside it; close it first: a restore corrupts an open one, and leaves the rows in its journal";
  return [
    ...blocked.map(({ path, detail }) => ({ message: `${quoted(path)} is left as it is: ${detail}` })),
    ...databases.map((path) => ({ message: `${quoted(path)} ${open}` })),
  ];
}

export function describeUncovered({ uncovered }: RestoreResult, heading: string): string[] {
  return section(
    heading,
    uncovered.map(({ path, detail }) => `${printable(path)}: ${printable(detail)}`),
  );
}

export function describeFiles(plan: RestoreResult, folder: string, action: string, ifNothing: string): string[] {
  const { blocked, commits = [] } = plan;
  const notCovered = describeUncovered(plan, 'No checkpoint covers these, so they stay as they are:');
  if (countOf(plan) === 0) return [...notCovered, ...(blocked.length + plan.databases.length > 0 ? [] : [ifNothing])];
  const rows = (verb: string, paths: string[], isInside: boolean): string[] =>
    paths.filter((path) => isWithin(path, folder) === isInside).map((path) => `${verb.padEnd(8)}${printable(path)}`);
  return [
    `${action} changes ${plural(countOf(plan), 'file')}:`,
    ...listed(rows('write', plan.written, true)),
    // List every removal, however many there are: no file may be removed without being named.
    ...listed(rows('remove', plan.removed, true), plan.removed.length),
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

export function nameOfSource({ source, checkpoint, branch: present }: RestoreResult): string {
  if (!checkpoint) return source;
  if (!checkpoint.commit) return `${source} (before the first commit)`;
  const { label, time, branch, session } = checkpoint;
  const elsewhere = branch === present ? '' : `; you are now on ${present ? quoted(present) : 'a detached HEAD'}`;
  const parts = [
    ...(label === null ? [] : [quoted(label)]),
    session ? age(time) : `a clean work tree, ${age(time)}`,
    ...(branch ? [`on the branch ${quoted(branch)}${elsewhere}`] : []),
  ];
  return `${source} (${parts.join(', ')})`;
}
