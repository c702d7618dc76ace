import { nameRefs } from '../../checkpoint/events/words.js';
import type { UndoResult } from '../../operations/undo/event.js';
import type { GitUndo } from '../../operations/undo/git-change.js';
import { localTime, printable, quoted, someOf } from '../../support/text.js';
import type { ProjectEvent } from '../../timeline/events.js';
import { age, commitRows, section } from './listing.js';
import { describeFiles, describeMarked, describeRestore } from './restore.js';
import { nameOfTurn } from './turns.js';

export function eventCells({ id, time, summary, isUndone }: ProjectEvent): string[] {
  return [id, localTime(time), `${printable(summary)}${isUndone ? ' (undone)' : ''}`];
}

/** The preview. `folder` is where the user stands, from the work tree's root. */
export function describeUndo(plan: UndoResult, folder: string): string[] {
  const { event, turn, git, workTree, regained = [], replaced = [], pushedTo = [] } = plan;
  const heading = event ? headingOf(event, plan) : turn ? [`Undoing ${nameOfTurn(turn)}`] : [];
  if (!git) return [...heading, ...describeRestore(plan, folder)];
  const steps = stepsInGit(plan);
  const pushed =
    pushedTo.length > 0 ? `Those marked were pushed to ${someOf(pushedTo.map(quoted), 3)}` : 'They were not pushed';
  const marked = regained.map((each) => ({ ...each, subject: each.subject + (each.isPushed ? '  (pushed)' : '') }));
  return [
    ...heading,
    ...section('In git, this will:', steps),
    ...(regained.length > 0 ? [`These commits come back. ${pushed}:`, ...commitRows(marked)] : []),
    ...(replaced.length > 0
      ? ['These will be on no branch of yours, unless you undo this:', ...commitRows(replaced)]
      : []),
    ...describeFiles(
      plan,
      workTree ? '' : folder,
      'It',
      steps.length > 0
        ? 'No file changes.'
        : turn
          ? 'There is nothing to take back.'
          : 'All that it took is there already.',
    ),
    ...describeMarked(plan),
  ];
}

export function stepsInGit({ git, workTree, branch }: UndoResult): string[] {
  if (!git) return [];
  return [
    ...(workTree ? [`have the work tree ${quoted(workTree)} on ${nameOfHead(branch)}`] : []),
    ...(git.head ? [`switch back to ${nameOfHead(git.head.branch)}, at ${git.head.commit?.slice(0, 7)}`] : []),
    ...git.refs.map(describeRef),
    ...git.stash.map(
      ({ message, isDropped }) => `${isDropped ? 'drop' : 'bring back'} the stash entry ${quoted(message)}`,
    ),
    ...(git.staged.length > 0 ? [`put back what the index held for ${someOf(git.staged.map(printable), 10)}`] : []),
    ...(git.merge ? [git.merge === 'resumed' ? 'pause in that merge again' : 'leave the merge'] : []),
  ];
}

export function headingOf(event: ProjectEvent, { branch, workTree }: UndoResult): string[] {
  const elsewhere = event.branch === branch || workTree ? '' : `; you are now on ${nameOfHead(branch)}`;
  return [
    `Undoing ${event.id}, ${printable(event.summary)}`,
    `That was at ${localTime(event.time)} (${age(event.time)}), on ${nameOfHead(event.branch)}${elsewhere}.`,
  ];
}

function describeRef({ ref, from, to, beside, isCheckedOut }: GitUndo['refs'][number]): string {
  const name = (each: string): string => (each === 'HEAD' ? 'the detached HEAD' : printable(nameRefs([{ ref: each }])));
  if (beside)
    return `make ${name(ref)} at ${to?.slice(0, 7)}, since ${name(beside)} ${isCheckedOut ? 'is checked out' : 'has moved on'}`;
  if (!to) return `delete ${name(ref)}, at ${from?.slice(0, 7)}`;
  return from
    ? `move ${name(ref)} from ${from.slice(0, 7)} to ${to.slice(0, 7)}`
    : `bring back ${name(ref)}, at ${to.slice(0, 7)}`;
}

function nameOfHead(branch: string | null | undefined): string {
  return branch ? `the branch ${quoted(branch)}` : 'a detached HEAD';
}
