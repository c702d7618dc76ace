import { join } from 'node:path';
import { stampOf, statIfPresent } from '../../platform/files.js';
import { SECOND } from '../../support/units.js';
import { loosePath } from '../objects/loose.js';
import type { Repository } from '../stores.js';
import { branchRef } from './branch.js';
import { tableList } from './ref-files.js';

export interface ReflogEntry {
  /** What the ref came to point at. */
  commit: string;
  /** In milliseconds, to the second. */
  time: number;
  message: string;
}

export const ENTRIES_SEARCHED = 2000;
/** The message of a switch. Its groups are what HEAD left, and the target as the user named it. */
export const SWITCH_ENTRY: RegExp = /^checkout: moving from (\S+) to (.+)$/;
const MOST_SWITCHES = 20;

/** Newest first. Empty if the ref has no reflog. */
export async function readReflog(repo: Repository, ref: string, most?: number): Promise<ReflogEntry[]> {
  const format = ['--no-show-signature', '--encoding=UTF-8', '--date=unix', '--format=%H %gd %gs'];
  const args = ['log', '--walk-reflogs', ...format, ...(most ? [`--max-count=${most}`] : []), ref, '--'];
  return (await repo.git.lines(args, { allow: 'any' })).flatMap((line) => {
    const [, commit, seconds, message = ''] = /^(\w+) \S*@\{(\d+)\} (.*)$/.exec(line) ?? [];
    return commit ? { commit, time: Number(seconds) * 1000, message } : [];
  });
}

/** HEAD's latest jumps by a switch, a reset or a rebase, newest first. Each came before its `time`. */
export async function recentSwitches(repo: Repository): Promise<{ from: string; to: string; time: number }[]> {
  const entries = await readReflog(repo, 'HEAD', ENTRIES_SEARCHED);
  const headTime = Number(statIfPresent(join(repo.gitDir, 'HEAD'))?.mtimeMs) + 1;
  const switches = entries.flatMap(({ commit: to, time, message }, index) => {
    const from = entries[index + 1]?.commit;
    if (!from || from === to || !/^(checkout:|reset:|rebase.*\(start\))/.test(message)) return [];
    // A switch writes the file HEAD, whose time is more exact.
    const isExact = message.startsWith('checkout:') && headTime >= time && headTime <= time + 1000;
    return { from, to, time: isExact ? headTime : time + 1000 };
  });
  return switches.slice(0, MOST_SWITCHES);
}

/** The branch that was checked out before HEAD first moved to `branch`, as far as the reflog remembers. */
export async function branchLeftFor(repo: Repository, branch: string): Promise<string | undefined> {
  const moves = (await readReflog(repo, 'HEAD')).filter(({ message }) => message.startsWith('checkout: '));
  return moves.findLast(({ message }) => message.endsWith(` to ${branch}`))?.message.split(' ')[3];
}

export interface BranchStory {
  /** The entry that made the branch, or that last set it anew, as `git switch -C` does. */
  creation: ReflogEntry | undefined;
  /** The commits that pulls, merges and rebases have since put the branch on. */
  adopted: string[];
  /** The commits that `git commit` made on it. */
  committed: string[];
}

export async function readBranchStory(repo: Repository, branch: string): Promise<BranchStory> {
  const entries = await readReflog(repo, branchRef(branch));
  const start = entries.findIndex(({ message }) => /^branch: (Created|Reset) /.test(message));
  const adopted = entries.slice(0, start === -1 ? undefined : start).flatMap(({ commit, message }) => {
    if (/^(pull|merge)\b.*: Fast-forward/.test(message)) return commit;
    return /^(?:pull|rebase)\b.* onto ([0-9a-f]{40,})$/.exec(message)?.[1] ?? [];
  });
  const committed = entries.flatMap(({ commit, message }) => (message.startsWith('commit') ? commit : []));
  return { creation: entries[start], adopted, committed };
}

/** Something that the user did with git, and that moved HEAD or reset the files. */
export interface HeadMove {
  kind: 'commit' | 'switch' | 'other';
  /** Where HEAD was afterwards. */
  commit: string;
  /** ISO 8601, in UTC, to the second. */
  time: string;
  /** A commit's subject, the branch or commit that a switch went to, or else git's own words. */
  detail: string;
}

/** A `HeadMove`, with where HEAD was before, and the earliest millisecond at which it can have happened. */
export type HeadStep = HeadMove & { from: string | null; earliest: number };

/** Newest first. A rebase counts once. gitbak's own moves are there too, with the detail `gitbak`. */
export async function readHeadMoves(repo: Repository): Promise<HeadStep[]> {
  const entries = await readReflog(repo, 'HEAD', ENTRIES_SEARCHED);
  const moves = entries.flatMap(({ commit, time, message }): HeadMove[] => {
    const move = { commit, time: new Date(time).toISOString() };
    const subject = /^commit[^:]*: (.*)$/.exec(message)?.[1];
    const [, from, to] = SWITCH_ENTRY.exec(message) ?? [];
    if (subject !== undefined) return [{ kind: 'commit', ...move, detail: subject }];
    if (to) return from === to ? [] : [{ kind: 'switch', ...move, detail: to }];
    if (/^(rebase|pull)[^:]*\((?!finish|abort)\w+\):/.test(message) || message === '') return [];
    return [
      { kind: 'other', ...move, detail: message.startsWith('gitbak:') ? 'gitbak' : message.replace('refs/heads/', '') },
    ];
  });
  const isWhole = entries.length < ENTRIES_SEARCHED && entries.at(-1)?.message.startsWith('commit (initial)');
  // The reflog's times are whole seconds. If a commit shares its second with the move before, as after a reset, the
  // time of its object file tells more exactly when it was made.
  let [earliest, from]: [number, string | null | undefined] = [0, isWhole ? null : undefined];
  const steps = moves.toReversed().map((move, index): HeadStep => {
    const second = Date.parse(move.time);
    const isCrowded = move.kind === 'commit' && moves[moves.length - index - 2]?.time === move.time;
    const written = isCrowded ? Number(statIfPresent(loosePath(repo, move.commit))?.mtimeMs) : 0;
    earliest = Math.max(earliest < second + SECOND ? earliest : 0, second, written < second + SECOND ? written : 0);
    const step = { ...move, from: from === undefined ? move.commit : from, earliest };
    from = move.commit;
    return step;
  });
  return steps.reverse();
}

/** Differs once HEAD may have moved. */
export function stampOfHeadMoves(repo: Repository): string {
  return [join(repo.gitDir, 'logs/HEAD'), tableList(repo, repo.gitDir)].map(stampOf).join();
}
