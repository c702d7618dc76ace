// Follows one file through its earlier and later names, and never strays into another file that had one of those names.

import type { TreeChange } from '../../git/diff.js';
import type { RawPath } from '../../git/paths.js';
import { toRawPath, toText } from '../../git/paths.js';
import type { HeadMove } from '../../git/refs/reflog.js';
import type { RepoOptions } from '../../project/project.js';
import { Project } from '../../project/project.js';
import { collect } from '../../support/lists.js';
import type { Difference } from '../../timeline/change.js';
import { only } from '../../timeline/change.js';
import { findRenamed } from '../../timeline/loss.js';
import type { Passage } from '../../timeline/passages.js';
import type { Moment } from '../../timeline/timeline.js';
import { asCheckpoint, Timeline } from '../../timeline/timeline.js';
import { apartFromSwitches, holderOf, walkChanges } from '../../timeline/walk.js';
import { findMoment } from '../../timeline/when.js';
import { namer } from './names.js';

export interface FileVersion {
  /** `id` and `when` are both WHENs that hold this version. `when` is the name that `log` gives it. */
  id: string;
  when: string;
  time: string;
  label: string | null;
  /** What the file was called in this version and, if that differs, in the version before. */
  path: string;
  formerly?: string;
  /** A WHEN that holds the version before. Absent for the version that was there when gitbak came. */
  since?: string;
  /** If a commit, a reset or the like brought it. */
  move?: HeadMove;
  isDeletion: boolean;
  /** It came after the WHEN that was asked for. */
  isLater: boolean;
}

/** What a passage did to a path. */
interface Touch {
  change: Passage;
  difference: Difference;
  path: RawPath;
  file: TreeChange;
}

/** The versions of the file that had `path` at the WHEN `at`, or else had it last. Oldest first. */
export function fileVersions(options: RepoOptions & { path: string; at?: string }): Promise<FileVersion[]> {
  return Project.look(options, async (project) => {
    const timeline = await Timeline.read(project);
    const passages = (await collect(walkChanges(timeline, { throughMoves: true }))).flat();
    const nameOf = namer(timeline.repo, timeline.catalog);
    const names = new Map(passages.map(({ after }) => [after, after.checkpoint && nameOf(after.checkpoint)]));
    const at = options.at === undefined ? undefined : await findMoment(timeline, options.at, [toRawPath(options.path)]);
    const path = toRawPath(options.path);
    const exact = passages.findIndex(({ after }) => after.when === at?.when);
    const found = exact === -1 ? passages.findIndex(({ after }) => !at || after.time <= at.time) : exact;
    const place = found === -1 ? passages.length : found;
    // If the change at `at` removed or renamed the file, follow the file forward from that change.
    const split = place + Number(touchOf(passages[place], path)?.file.to === null);
    const earlier = (await followBack(passages.slice(split), path)).reverse();
    const touches = [...earlier, ...(await followOn(passages.slice(0, split).reverse(), path))];
    const named = (moment: Moment, name: RawPath): FileVersion => {
      const { id, time, label } = asCheckpoint(moment);
      return { id, when: names.get(moment) ?? id, time, label, path: toText(name), isDeletion: false, isLater: false };
    };
    const later = new Set(passages.slice(0, place));
    const versions = touches.map(({ change, difference, path: name, file, formerly }) => ({
      ...named(change.after, name),
      since: holderOf(change, difference, 'from').when,
      isDeletion: !file.to,
      isLater: later.has(change),
      ...(formerly && { formerly: toText(formerly) }),
      ...(change.move && { move: change.move }),
    }));
    const [first] = touches;
    if (!first) return passages[place] ? [named(passages[place].after, path)] : [];
    const wasThere = first.file.from ?? first.formerly;
    const start = holderOf(first.change, first.difference, 'from');
    return [...(wasThere ? [named(start, first.formerly ?? first.path)] : []), ...versions];
  });
}

/** Give the passages newest first. */
async function followBack(passages: readonly Passage[], last: RawPath): Promise<(Touch & { formerly?: RawPath })[]> {
  const touches = [];
  let path = last;
  for (const change of passages) {
    const touch = touchOf(change, path);
    if (!touch) continue;
    const { from, to } = await moveOf(touch);
    if (to) break;
    touches.push({ ...touch, formerly: from });
    path = from ?? path;
  }
  return touches;
}

/** Give the passages oldest first. */
async function followOn(passages: readonly Passage[], first: RawPath): Promise<(Touch & { formerly?: RawPath })[]> {
  const touches = [];
  let path = first;
  for (const change of passages) {
    const touch = touchOf(change, path);
    if (!touch) continue;
    const { from, to } = await moveOf(touch);
    if (from) break;
    touches.push(to ? { ...(touchOf(change, to) ?? touch), formerly: path } : touch);
    path = to ?? path;
  }
  return touches;
}

function touchOf(change: Passage | undefined, path: RawPath): Touch | undefined {
  const differences = change ? only(apartFromSwitches(change), (each) => each === path) : [];
  // A file that becomes private goes from one layer, and comes in another.
  const difference = differences.find(({ changes }) => changes[0]?.to) ?? differences[0];
  const file = difference?.changes[0];
  return change && difference && file && { change, difference, path, file };
}

/** If the file was renamed here: the name that it came `from`, or went `to`. */
async function moveOf({ change, path, file }: Touch): Promise<{ from?: RawPath; to?: RawPath }> {
  const renames = file.from && file.to ? [] : [...(await findRenamed(change))];
  return { from: renames.find(([, to]) => to === path)?.[0], to: renames.find(([from]) => from === path)?.[1] };
}
