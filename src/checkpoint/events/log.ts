// One log serves the whole clone, since its work trees share the branches, the tags and the stash.

import { isDeepStrictEqual } from 'node:util';
import { siblingsOf } from '../../git/git-dir.js';
import type { RawPath } from '../../git/paths.js';
import { toText } from '../../git/paths.js';
import { BRANCH_REFS } from '../../git/refs/refs.js';
import type { StashEntry } from '../../git/refs/stash.js';
import type { Repository } from '../../git/stores.js';
import type { Effects, EventLogRow, EventRow, GitRow } from '../../state/event-records.js';
import { stateOf } from '../../state/state.js';
import { pluck } from '../../support/lists.js';
import { MINUTE } from '../../support/units.js';
import { folderSuffix } from '../store/format.js';

/** What the work trees share. */
export interface SharedState {
  refs: ReadonlyMap<string, string>;
  stash: StashEntry[];
  workTrees: [id: string, root: string][];
}

/** An event that has no number yet. */
export interface NewEvent extends Omit<EventRow, 'kind' | 'number' | 'kept'> {
  effects: Effects;
}

/** For an event of a repository inside the work tree, `prefix` is that repository's folder, with a slash at its end. */
export function eventId(number: number, prefix: RawPath = ''): string {
  return `event:${number}${folderSuffix(toText(prefix.slice(0, -1)))}`;
}

/** Oldest first. */
export function recordedEvents(repo: Repository): EventRow[] {
  return stateOf(repo)
    .events.log.read()
    .filter((row) => row.kind === 'event');
}

/** The shared state as the last look at any work tree found it. Undefined before the first look. */
export function recordedState(repo: Repository): SharedState | undefined {
  const rows = gitRows(repo);
  if (rows.length === 0) return undefined;
  const refs = new Map<string, string>();
  for (const row of rows) {
    for (const change of row.refs ?? []) {
      if (change[1]) refs.set(change[0], change[1]);
      else refs.delete(change[0]);
    }
  }
  return {
    refs,
    stash: rows.findLast(({ stash }) => stash)?.stash ?? [],
    workTrees: rows.findLast(({ workTrees }) => workTrees)?.workTrees ?? [],
  };
}

export function branchTipsOf({ refs }: SharedState): string[] {
  return [...refs].flatMap(([ref, oid]) => (ref.startsWith(BRANCH_REFS) ? oid : []));
}

export function lastRowOf(repo: Repository, workTree: string): GitRow | undefined {
  return gitRows(repo).findLast((row) => row.workTree === workTree);
}

/** The fields that a row of the log needs, to record the change from `from` to `to`. */
export function differenceOf(
  from: SharedState | undefined,
  to: SharedState,
): Pick<GitRow, 'refs' | 'stash' | 'workTrees'> {
  const refs: GitRow['refs'] = [...to.refs].filter(([ref, oid]) => from?.refs.get(ref) !== oid);
  for (const ref of from?.refs.keys() ?? []) if (!to.refs.has(ref)) refs.push([ref, null]);
  return {
    ...(refs.length > 0 && { refs }),
    ...(!isDeepStrictEqual(from?.stash ?? [], to.stash) && { stash: to.stash }),
    ...(!isDeepStrictEqual(from?.workTrees ?? [], to.workTrees) && { workTrees: to.workTrees }),
  };
}

/** The rows that these events get if they are added next. */
export function rowsFor(repo: Repository, events: readonly NewEvent[]): EventRow[] {
  const highest = highestNumber(repo);
  return events.map(({ effects, ...event }, index) => {
    const { refs, stash, merge, workTree } = effects;
    const dropped = stash ? entriesOnlyIn(stash.from, stash.to) : [];
    const kept = [...pluck(refs, 'from'), ...pluck(dropped, 'commit'), ...(merge?.from?.heads ?? []), workTree?.commit];
    return {
      kind: 'event',
      number: highest + 1 + index,
      ...event,
      kept: [...new Set(kept.flatMap((oid) => oid ?? []))],
    };
  });
}

export function entriesOnlyIn(stash: readonly StashEntry[], other: readonly StashEntry[]): StashEntry[] {
  return stash.filter(({ commit }) => !other.some((entry) => entry.commit === commit));
}

export function holdingLog<T>(repo: Repository, work: () => T | Promise<T>): Promise<T> {
  return stateOf(repo).events.lock.holding(MINUTE, work);
}

/**
 * The caller holds the log's lock. Events are written before the new state, so that a kill in between cannot hide an
 * event.
 */
export async function addToLog(repo: Repository, events: readonly NewEvent[], state?: GitRow): Promise<EventRow[]> {
  const files = stateOf(repo).events;
  const rows = rowsFor(repo, events);
  for (const [index, { effects }] of events.entries()) files.of(rows[index]?.number ?? 0).write(effects);
  if (state || rows.length > 0)
    await files.log.append([...rows, ...(state ? [state] : [])], { durable: rows.length > 0 });
  return rows;
}

/** What a vault must keep besides the clone's `refs`: all that an event took, or that the next look may find to be lost. */
export function objectsToKeep(repo: Repository, refs: ReadonlyMap<string, string>): string[] {
  const rows = gitRows(repo);
  const heads = new Map(rows.map(({ workTree, head }) => [workTree, head.branch ? null : head.commit]));
  const merging = siblingsOf(repo).flatMap((each) => stateOf(each).look.read()?.merge?.heads ?? []);
  const oids = [
    ...recordedEvents(repo).flatMap(({ kept, staged }) => [...kept, staged]),
    ...rows.map(({ staged }) => staged?.commit),
    ...[...(recordedState(repo)?.refs ?? [])].map(([ref, oid]) => refs.get(ref) !== oid && oid),
    ...heads.values(),
    ...merging,
  ];
  return [...new Set(oids.flatMap((oid) => oid || []))];
}

/**
 * Replaces each row by what `change` returns, and drops the row for undefined. Git rows hold only differences, so a
 * dropped row's refs, stash and work trees go into the next git row that stays.
 */
export async function rewriteLog(
  repo: Repository,
  change: (row: GitRow | EventRow) => GitRow | EventRow | undefined,
): Promise<void> {
  const files = stateOf(repo).events;
  if (files.log.read().length === 0) return;
  await holdingLog(repo, () => {
    const rows = files.log.read().filter((row) => row.kind !== 'count');
    const last = rows.findLast(({ kind }) => kind === 'git');
    let carriedOver: Pick<GitRow, 'refs' | 'stash' | 'workTrees'> = {};
    const left = rows.flatMap((row): EventLogRow | [] => {
      if (row.kind === 'event') return change(row) ?? [];
      const { stash = carriedOver.stash, workTrees = carriedOver.workTrees, refs = [] } = row;
      const shared = { stash, workTrees, refs: (carriedOver.refs ?? []).concat(refs) };
      const kept = change(row) ?? (row === last ? { ...row, staged: undefined } : undefined);
      carriedOver = kept ? {} : shared;
      return kept ? { ...(kept as GitRow), ...shared, refs: [...new Map(shared.refs)] } : [];
    });
    if (rows.every((row) => change(row) === row)) return;
    files.log.replace([{ kind: 'count', number: highestNumber(repo) }, ...left]);
    const numbers = new Set(pluck(recordedEvents(repo), 'number'));
    for (const number of files.numbers()) if (!numbers.has(number)) files.of(number).remove();
  });
}

export function gitRows(repo: Repository): GitRow[] {
  return stateOf(repo)
    .events.log.read()
    .filter((row) => row.kind === 'git');
}

export function highestNumber(repo: Repository): number {
  return stateOf(repo)
    .events.log.read()
    .reduce((highest, row) => (row.kind === 'git' ? highest : Math.max(highest, row.number)), 0);
}

/** When an entry was last added to the stash. Zero if the log shows no new entry. */
export function lastStashTime(repo: Repository): number {
  const rows = gitRows(repo).filter(({ stash }) => stash);
  const isGrown = ({ stash = [] }: GitRow, index: number): boolean =>
    entriesOnlyIn(stash, rows[index - 1]?.stash ?? []).length > 0;
  return rows.findLast(isGrown)?.time ?? 0;
}
