// HEAD's reflog tells what came and went between two looks. Only an entry's message says what kind of move each was.

import { branchRef } from '../../git/refs/branch.js';
import type { Head } from '../../git/refs/head.js';
import { isSameHead, OBJECT_ID, readHead } from '../../git/refs/head.js';
import type { ReflogEntry } from '../../git/refs/reflog.js';
import { ENTRIES_SEARCHED, readReflog, SWITCH_ENTRY } from '../../git/refs/reflog.js';
import type { Repository } from '../../git/stores.js';
import type { Look } from '../../state/event-records.js';

export interface Move {
  /**
   * A `commit` is made of the staged versions. An `advance` is a merge, pull, cherry-pick or the like. An `unknown`
   * move has no reflog entry that explains it.
   */
  kind: 'commit' | 'advance' | 'switch' | 'reset' | 'amend' | 'rebase' | 'rewrite' | 'unknown';
  /** The branch that moved, or that a switch went to. Null for a detached HEAD. */
  branch: string | null;
  /** Where the branch was before. For a switch, where HEAD was. */
  from: Head;
  commit: string;
  time: number;
  /** A `git pull --rebase` that met no conflict. */
  isPlainPull?: boolean;
}

const MOVES_REMEMBERED = 4;
const RENAME_ENTRY = /^Branch: renamed refs\/heads\/(\S+) to refs\/heads\/(.+)$/;
const REBASE_START = /^(rebase|pull)[^:]*(\(start\):|: checkout )/;
const REBASE_END = /^(?:rebase|pull)[^:]*: (?:returning to (?:refs\/heads\/)?(.+)|updating HEAD)$/;
const KINDS: [RegExp, Move['kind']][] = [
  [/^commit \(amend\)/, 'amend'],
  [/^(commit|gitbak)\b/, 'commit'],
  [/^(merge|pull|cherry-pick|revert|am)\b/, 'advance'],
  [/^(reset|checkout|branch):/, 'reset'],
];

/** Newest first. Entries that came after HEAD was read are left for the next look. */
export async function readEntriesUpTo(repo: Repository, head: Head): Promise<ReflogEntry[]> {
  const entries = await readReflog(repo, 'HEAD', ENTRIES_SEARCHED);
  const hasMovedOn = entries[0]?.commit !== head.commit && !isSameHead(head, await readHead(repo));
  return entries.slice(
    hasMovedOn
      ? Math.max(
          0,
          entries.findIndex(({ commit }) => commit === head.commit),
        )
      : 0,
  );
}

/** Marks a place in the reflog, whose entries have no ids, and whose times are whole seconds. */
export function marksOf(entries: readonly ReflogEntry[]): string[] {
  return entries.slice(0, MOVES_REMEMBERED).map(markOf);
}

/**
 * HEAD's moves from the look to `head`, oldest first. A whole rebase is one move. `refs` are the branches as they were
 * at the look.
 */
export function movesSince(
  look: Look,
  all: readonly ReflogEntry[],
  head: Head,
  refs: ReadonlyMap<string, string>,
): Move[] {
  const entries = entriesSince(look, all).reverse();
  const moves: Move[] = [];
  let at = look.head;
  const add = (
    kind: Move['kind'],
    branch: string | null,
    { commit, time, isPlainPull }: Pick<Move, 'commit' | 'time' | 'isPlainPull'>,
  ): void => {
    // `git rebase main topic` switches without an entry.
    const tip =
      kind === 'rebase' && branch && branch !== at.branch && tipsAfter(look, moves, refs).get(branchRef(branch));
    moves.push({ kind, branch, from: tip ? { branch, commit: tip } : at, commit, time, isPlainPull });
    at = { branch, commit };
  };
  for (let entry = entries.shift(); entry; entry = entries.shift()) {
    const { message } = entry;
    const [, , target] = SWITCH_ENTRY.exec(message) ?? [];
    const [, , renamed] = RENAME_ENTRY.exec(message) ?? [];
    if (REBASE_START.test(message)) {
      const end = entries.findIndex((each) => REBASE_END.test(each.message));
      const steps = entries.splice(
        0,
        1 + (end === -1 ? entries.findLastIndex((each) => /^(rebase|pull)\b/.test(each.message)) : end),
      );
      const last = steps.at(-1) ?? entry;
      const name = REBASE_END.exec(last.message)?.[1];
      // After `git rebase --quit`, HEAD is detached, and the branch has not moved.
      if (end === -1 && at.branch) add('switch', null, last);
      else
        add('rebase', name && !OBJECT_ID.test(name) ? name : at.branch, {
          ...last,
          isPlainPull: steps.every((each) => /^pull\b.*\((pick|finish)\)/.test(each.message)),
        });
    } else if (renamed) add('switch', renamed, entry);
    else if (target ? target !== at.branch : message === '' || (at.commit && message.startsWith('commit (initial)'))) {
      // The target may name any commit, and plumbing or `--orphan` logs no target. The entry of the next switch tells
      // which branch HEAD was on.
      const next = entries
        .map((each) => (SWITCH_ENTRY.exec(each.message) ?? RENAME_ENTRY.exec(each.message))?.[1])
        .find(Boolean);
      const last = target && head.branch && refs.has(branchRef(target)) ? target : head.branch;
      const branch = next ? (OBJECT_ID.test(next) ? null : next) : last;
      add(branch === at.branch && !target ? 'unknown' : 'switch', branch, entry);
    }
    // A reset to HEAD moves nothing. So if the commit differs, a tool has moved the branch without a reflog entry.
    else if (message === 'reset: moving to HEAD' && entry.commit !== at.commit) {
      add('unknown', at.branch, entry);
      add('reset', at.branch, entry);
    } else add(KINDS.find(([words]) => words.test(message))?.[1] ?? 'rewrite', at.branch, entry);
  }
  if (head.commit && !isSameHead(at, head))
    add(at.branch === head.branch ? 'unknown' : 'switch', head.branch, {
      commit: head.commit,
      time: Number.POSITIVE_INFINITY,
    });
  return moves;
}

/** Where the refs are after the moves, if nothing else has changed them. */
export function tipsAfter(look: Look, moves: readonly Move[], refs: ReadonlyMap<string, string>): Map<string, string> {
  const tips = new Map(refs);
  for (const { branch, commit } of [look.head, ...moves]) if (branch && commit) tips.set(branchRef(branch), commit);
  return tips;
}

function entriesSince({ lastMoves, head, time }: Look, entries: readonly ReflogEntry[]): ReflogEntry[] {
  const marks = entries.map(markOf);
  const count = entries.findIndex(({ commit, message }, index) =>
    lastMoves
      ? lastMoves.length > 0 && lastMoves.every((mark, offset) => marks[index + offset] === mark)
      : commit === head.commit && message.startsWith('gitbak:'),
  );
  // If the look's place is not found, the reflog was empty at the look, or has been expired since.
  return count === -1
    ? entries.filter((entry) => lastMoves?.length === 0 || entry.time > time)
    : entries.slice(0, count);
}

function markOf({ commit, time, message }: ReflogEntry): string {
  return `${commit.slice(0, 12)} ${time} ${message.slice(0, 60)}`;
}
