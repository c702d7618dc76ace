// Tells after which moments uncommitted work was deleted or thrown away. In doubt it says yes, which only keeps one
// more checkpoint.

import type { Replacement } from '../checkpoint/events/overwritten.js';
import { findOverwritten } from '../checkpoint/events/overwritten.js';
import { HISTORY_SEARCHED } from '../checkpoint/store/catalog.js';
import { recognize } from '../checkpoint/store/format.js';
import { rowsOf } from '../checkpoint/store/history.js';
import { findCommits, walkHistory } from '../git/history.js';
import { type Entry, SUBMODULE } from '../git/objects/entry.js';
import { describeObjects } from '../git/objects/objects.js';
import type { RawPath } from '../git/paths.js';
import { readReflog } from '../git/refs/reflog.js';
import type { Repository } from '../git/stores.js';
import { toFailure } from '../support/errors.js';
import { inBatches } from '../support/lists.js';
import { type Change, compareAll, type Difference, type Ends, hasHeadMoved } from './change.js';
import { findFates } from './loss.js';
import type { Timeline } from './timeline.js';

/** A version that a change has replaced or removed, in any layer. */
interface Suspect {
  change: Change;
  difference: Difference;
  path: RawPath;
  from: Entry;
  to: Entry | null;
}

const PAIRS_AT_A_TIME = 100;

/**
 * The WHEN of each pair's earlier moment, if it holds work that the later moment has lost. Pass the newest pair first.
 */
export async function findLostWork(pairs: readonly Ends[]): Promise<Set<string>> {
  const [lost, factsByTimeline] = [new Set<string>(), new Map<Timeline, RepositoryFacts>()];
  for (const batch of inBatches(pairs, PAIRS_AT_A_TIME)) {
    try {
      const suspects: Suspect[] = [];
      for (const change of await compareAll(batch)) {
        if (change.uncompared.length > 0) lost.add(change.before.when);
        else for (const suspect of await suspectsIn(change)) suspects.push(suspect);
      }
      for (const store of new Set(suspects.map(({ difference }) => difference.store))) {
        const some = suspects.filter(({ difference }) => difference.store === store);
        const { timeline } = (some[0] as Suspect).difference.ends[0];
        const facts = factsByTimeline.get(timeline) ?? {
          bases: new Map([[null, null]]),
          wipes: await findWipes(timeline.repo),
        };
        factsByTimeline.set(timeline, facts);
        const replaced = await noteClearLosses(store, some, facts, lost);
        for await (const { change } of findOverwritten(store, replaced, (file) => lost.has(file.change.before.when)))
          lost.add(change.before.when);
      }
    } catch (error) {
      if (toFailure(error).kind !== 'git') throw error;
      for (const [earlier] of batch) lost.add(earlier.when);
    }
  }
  return lost;
}

/** What is known of one repository: the user's commit under each checkpoint, and when work may have been wiped. */
interface RepositoryFacts {
  bases: Map<string | null, string | null>;
  wipes: number[];
}

async function suspectsIn(change: Change): Promise<Suspect[]> {
  // What a clean repository held is committed.
  const differences = change.all.filter(({ ends, kind }) => ends[0].checkpoint || kind === 'private');
  const fates = await findFates(change, differences);
  const stillThere = new Set(change.all.flatMap(({ changes }) => changes.map(({ to }) => to?.oid)));
  return differences.flatMap((difference) =>
    difference.changes.flatMap(({ path, from, to }) => {
      const fate = fates.get(difference.prefix + path);
      if (
        !from ||
        from.mode === SUBMODULE ||
        stillThere.has(from.oid) ||
        fate?.is === 'left out' ||
        fate?.is === 'empty'
      )
        return [];
      return { change, difference, path, from, to: fate?.is === 'moved' ? fate.entry : to };
    }),
  );
}

async function findWipes(repo: Repository): Promise<number[]> {
  const resets = (await readReflog(repo, 'HEAD')).filter(({ message }) => message.startsWith('reset:'));
  // A reflog keeps whole seconds, so take both ends of the second.
  return [
    ...resets.flatMap(({ time }) => [time, time + 999]),
    ...rowsOf(repo, 'seen').flatMap(({ time, isClean }) => (isClean ? time : [])),
  ];
}

/**
 * Adds a moment to `lost` if a file was then deleted, emptied, or put back to a committed version. Returns the files
 * that only their content can decide.
 */
async function noteClearLosses(
  store: Repository,
  suspects: readonly Suspect[],
  { bases, wipes }: RepositoryFacts,
  lost: Set<string>,
): Promise<(Replacement & { change: Change })[]> {
  const heads = suspects.map(({ difference }) => difference.ends[0].git.commit);
  await findUserCommits(store, heads, bases);
  const names = suspects.map(({ difference: { kind, ends }, path, from, to }) => {
    const commits = kind === 'files' ? [bases.get(ends[0].git.commit), ends[0].git.commit, ends[1].git.commit] : [];
    return [from.oid, to?.oid, ...commits.map((commit) => commit && `${commit}:${path}`)];
  });
  const asked = [...new Set(names.flat())].filter((name): name is string => !!name && !/[\r\n]/.test(name));
  const objects = new Map((await describeObjects(store, asked)).map((object, index) => [asked[index], object]));

  return suspects.flatMap(({ change, difference: { kind, ends } }, index) => {
    const [before, after, committed, inParent, inNextParent] = (names[index] ?? []).map((name) =>
      objects.get(name ?? ''),
    );
    const hasMoved = hasHeadMoved(ends);
    if (!before?.size || before.oid === committed?.oid || (hasMoved && before.oid === inNextParent?.oid)) return [];
    if (!after || after.size === 0 || [committed?.oid, inParent?.oid].includes(after.oid)) lost.add(change.before.when);
    const wasWiped = wipes.some((time) => time > change.before.time && time < change.after.time);
    const isPrivate = kind === 'private';
    return after
      ? { change, before, after, committed, isPrivate, mayBeWiped: !isPrivate && (hasMoved || wasWiped) }
      : [];
  });
}

/** Notes in `bases`, for each commit, the nearest commit along its first parents that is no checkpoint. */
export async function findUserCommits(
  repo: Repository,
  oids: readonly (string | null)[],
  bases: Map<string | null, string | null>,
): Promise<void> {
  const unknown = [...new Set(oids)].filter((oid): oid is string => !bases.has(oid));
  for (const start of await findCommits(repo, unknown)) {
    if (bases.has(start.oid)) continue;
    const passed: string[] = [];
    let base: string | null = null;
    for await (const commit of recognize(start) ? walkHistory(repo, start.oid, { depth: HISTORY_SEARCHED }) : [start]) {
      passed.push(commit.oid);
      base = bases.get(commit.oid) ?? (recognize(commit) ? null : commit.oid);
      if (base) break;
    }
    for (const oid of passed) bases.set(oid, base);
  }
}
