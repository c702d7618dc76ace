// What a turn changed in git, as the log of git's states tells it: each hook's look adds a row if anything is new.

import { differenceOf, entriesOnlyIn, gitRows, recordedEvents, recordedState } from '../../checkpoint/events/log.js';
import { readShared } from '../../checkpoint/events/record.js';
import { nameRefs } from '../../checkpoint/events/words.js';
import { writeObjects } from '../../git/objects/loose.js';
import { Trees } from '../../git/objects/tree.js';
import { branchRef } from '../../git/refs/branch.js';
import type { Head } from '../../git/refs/head.js';
import { isSameHead } from '../../git/refs/head.js';
import type { RefUpdate } from '../../git/refs/refs.js';
import type { StashEntry } from '../../git/refs/stash.js';
import type { Effects, EventRow, GitRow } from '../../state/event-records.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import { PRESENT, type Timeline } from '../timeline.js';
import { owns } from './spans.js';
import type { Turn } from './turns.js';
import { spanAt } from './turns.js';

export interface TurnInGit {
  /** Newest first. If someone else moved a ref in the middle of the turn, the ref has an entry for each stretch. */
  refs: RefUpdate[];
  /** Oldest first. */
  stashes: NonNullable<Effects['stash']>[];
  /** The changes of this work tree's HEAD and index, since anyone else last moved HEAD. Oldest first. */
  steps: [before: GitRow, after: GitRow][];
  /** The linked work trees and the repositories inside that the turn removed. */
  removals: EventRow[];
  /** The other turns that may equally have made these changes. */
  overlaps: Turn[];
}

/** The rows to give `turnInGit`. If a turn's last tool has not ended, git's present state is added as a last row. */
export async function rowsForTurns(timeline: Timeline, turns: readonly Turn[]): Promise<GitRow[]> {
  const { repo } = timeline;
  const rows = gitRows(repo);
  if (!turns.some(({ spans }) => spans.at(-1)?.to.state === PRESENT)) return rows;
  const { head, store, headTree, staged } = (await timeline.present()).snapshot;
  const index = await new Trees(store).edit(headTree, staged);
  await writeObjects(store, index.objects);
  const row = { kind: 'git', time: Number.MAX_SAFE_INTEGER, workTree: repo.workTreeId, when: PRESENT, head } as const;
  const shared = differenceOf(recordedState(repo), await readShared(repo));
  return [...rows, { ...row, ...shared, ...(staged.size > 0 && { staged: { commit: '', tree: index.oid } }) }];
}

export async function turnInGit({ repo, catalog }: Timeline, turn: Turn, rows: readonly GitRow[]): Promise<TurnInGit> {
  const isOwn = ({ time }: { time: number }): boolean => {
    const span = time > turn.start.time ? spanAt(turn, time) : undefined;
    return !!span && owns(span);
  };
  const removals = recordedEvents(repo).filter((row) => ['worktree', 'repository'].includes(row.type) && isOwn(row));
  const found: TurnInGit = { refs: [], stashes: [], steps: [], removals, overlaps: [] };
  const lastOwn = rows.findLastIndex(isOwn);
  const [tips, latest] = [new Map<string, string | null>(), new Map<string, GitRow>()];
  const open = new Map<string, RefUpdate>();
  let [stash, isHeadTaken]: [StashEntry[], boolean] = [[], false];
  let linked: NonNullable<GitRow['workTrees']> = [];

  for (const [place, row] of rows.slice(0, lastOwn + 1).entries()) {
    // The first row records the starting state, and no change.
    const isTurns = place > 0 && isOwn(row);
    const ref = isTurns ? catalog.refWithId(row.when) : undefined;
    const [checkpoint] = ref && row.refs?.some(([, oid]) => oid === ref.commit) ? await catalog.load([ref]) : [];
    // A checkpoint on the session's branch counts as the turn's only if it lies on top of a commit that the turn made.
    const isSessions = (from: string | null, to: string | null): boolean =>
      checkpoint?.commit === to && checkpoint.parent === from;
    const before = latest.get(row.workTree);
    latest.set(row.workTree, row);
    for (const [id] of linked) if (row.workTrees?.every(([each]) => each !== id)) latest.delete(id);
    linked = row.workTrees ?? linked;
    if (isTurns && (row.refs || row.stash)) found.overlaps.push(...(turn.ties.get(spanAt(turn, row.time)) ?? []));

    if (before && row.workTree === repo.workTreeId) {
      const hasMoved = !isSameHead(before.head, row.head);
      const follows = !isHeadTaken && found.steps.some(([from, to]) => !isSameHead(from.head, to.head));
      if (!isTurns || (!follows && isSessions(before.head.commit, row.head.commit))) isHeadTaken ||= hasMoved;
      else if (hasMoved || before.staged?.tree !== row.staged?.tree) {
        if (isHeadTaken) open.delete(branchRef(before.head.branch ?? ''));
        found.steps = [...(isHeadTaken ? [] : found.steps), [before, row]];
        isHeadTaken = false;
      }
    }
    const isAnothers = (name: string): boolean =>
      [...latest.values()].some(
        ({ workTree, head }) => workTree !== repo.workTreeId && branchRef(head.branch ?? '') === name,
      );
    for (const [name, to] of row.refs ?? []) {
      const [from, run] = [tips.get(name) ?? null, open.get(name)];
      tips.set(name, to);
      if (!isTurns || isAnothers(name)) continue;
      if (run?.to === from) run.to = to;
      else if (!isSessions(from, to))
        found.refs.unshift(open.set(name, { ref: name, from, to }).get(name) as RefUpdate);
    }
    // The work trees share one stash, whose entries name the branch that they were made on.
    const own = latest.get(repo.workTreeId);
    const branches = [own, own === row ? before : own].map((each) => each?.head.branch ?? '(no branch)');
    const others = entriesOnlyIn(row.stash ?? [], stash).filter(
      ({ message }) => linked.length > 0 && !branches.includes(/^(?:WIP on|On) (.+?):/.exec(message)?.[1] ?? ''),
    );
    if (isTurns && row.stash) found.stashes.push({ from: stash, to: entriesOnlyIn(row.stash, others) });
    stash = row.stash ?? stash;
  }
  const moved = found.refs.filter(({ from, to }) => from !== to);
  // If two stretches leave a ref at the same commit, only the later stretch can be taken back.
  const refs = moved.filter((run) => moved.find(({ ref, to }) => ref === run.ref && to === run.to) === run);
  return { ...found, refs };
}

/** Where HEAD was before the steps, and after them. */
export function headsOf({ steps }: TurnInGit): { from: Head; to: Head } | undefined {
  const [from, to] = [steps[0]?.[0].head, steps.at(-1)?.[1].head];
  return from && to && !isSameHead(from, to) ? { from, to } : undefined;
}

/** Each change in a few words, as in `deleted the branch spike`. */
export function describeGit(git: TurnInGit): string[] {
  const heads = headsOf(git);
  const name = ({ branch, commit }: Head): string => branch ?? commit?.slice(0, 7) ?? '';
  const gone = git.stashes.flatMap(({ from, to }) => entriesOnlyIn(from, to));
  const made = git.stashes.flatMap(({ from, to }) => entriesOnlyIn(to, from));
  const entries = (verb: string, some: StashEntry[]): string[] =>
    some.map(({ message }) => `${verb} the stash entry ${quoted(message)}`);
  const isStaged = !heads && git.steps[0]?.[0].staged?.tree !== git.steps.at(-1)?.[1].staged?.tree;
  const refs = git.refs
    .toReversed()
    .map((run) => `${run.to ? (run.from ? 'moved' : 'made') : 'deleted'} ${nameRefs([run])}`);
  return [
    ...new Set(refs),
    ...(heads && name(heads.from) !== name(heads.to) ? [`switched from ${name(heads.from)} to ${name(heads.to)}`] : []),
    ...entries('dropped', entriesOnlyIn(gone, made)),
    ...entries('made', entriesOnlyIn(made, gone)),
    ...(isStaged ? ['changed the index'] : []),
    ...pluck(git.removals, 'summary'),
  ];
}
