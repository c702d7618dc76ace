// A staged version goes back if the index still holds what the event left there.

import { join } from 'node:path';
import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import { commitId } from '../../checkpoint/store/format.js';
import type { Changes, Conflicts, Entry } from '../../git/objects/entry.js';
import { FOLDER, isSameEntry, SUBMODULE } from '../../git/objects/entry.js';
import { sizesOf } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import type { RawPath } from '../../git/paths.js';
import { foldersAbove, isWithin, pathWord, quotedPath, toText } from '../../git/paths.js';
import { shellWord } from '../../platform/shell.js';
import type { PathEffect } from '../../state/event-records.js';
import { forgottenPaths } from '../../state/state.js';
import type { Warning } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import type { Origin } from './refs.js';

export interface StagedPlan {
  /** Each change to the index. `from` is what the index holds now. */
  staged: PathEffect[];
  /** Of the paths in `staged`: `conflicts` become unmerged again, and `resolved` are unmerged now. */
  conflicts: Conflicts;
  resolved: Conflicts;
}

/**
 * `conflicts` are the unmerged paths that the event resolved. Give none unless HEAD is, or will be, where it was then.
 */
export async function planStaged(
  snapshot: Snapshot,
  origin: Origin,
  effects: readonly PathEffect[],
  conflicts: Conflicts,
  warnings: Warning[],
): Promise<StagedPlan> {
  const { store, headTree, unmerged } = snapshot;
  const trees = new Trees(store);
  const inHead = await trees.lookUp(headTree, [...pluck(effects, 'path'), ...pluck(conflicts, 0)]);
  const committedAt = (path: RawPath): Entry | null =>
    inHead.get(path)?.mode === FOLDER ? null : (inHead.get(path) ?? null);
  const indexedAt = (path: RawPath): Entry | null =>
    snapshot.staged.has(path) ? (snapshot.staged.get(path) ?? null) : committedAt(path);
  const isUnmerged = (path: RawPath): boolean => unmerged.some(([each]) => each === path);
  const stored = await sizesOf(
    store,
    effects.flatMap(({ from }) => from?.oid ?? []),
  );
  const forgotten = forgottenPaths(store);
  const leave = (path: RawPath, why: string, hint?: string): void =>
    void warnings.push({ message: `the index keeps what it has for ${quotedPath(path)}: ${why}`, hint });
  const wanted = new Map<RawPath, Entry | null>();
  for (const { path, from, to, committed } of effects) {
    // An unmerged path is left alone, unless the event is an undo, which has brought that conflict back.
    const isOwnConflict = isUnmerged(path) && origin.type === 'undo';
    if (isSameEntry(from, indexedAt(path)) && !isOwnConflict) continue;
    const isCommitted = committed !== undefined && isSameEntry(from, committed);
    const isAsLeft = [to, ...(committed === undefined ? [] : [committed])].some((each) =>
      isSameEntry(indexedAt(path), each),
    );
    if (
      from &&
      from.mode !== SUBMODULE &&
      !isCommitted &&
      (!stored.has(from.oid) || forgotten.some((each) => isWithin(path, each)))
    )
      leave(path, 'what was staged then is no longer kept');
    else if (isOwnConflict || (isAsLeft && !isUnmerged(path))) wanted.set(path, from);
    else if (isCommitted)
      leave(
        path,
        'you have staged the file since, so the staged version lacks the changes that come back',
        `once the file is right, run: git --literal-pathspecs add -- ${pathWord(store.root, path)}`,
      );
    else
      leave(
        path,
        'you have staged another version since',
        from && origin.staged
          ? `for the earlier one, run: gitbak show ${shellWord(`${commitId(origin.staged)}:${join(store.root, toText(path))}`)}`
          : undefined,
      );
  }
  for (const [path, [, ours = null]] of conflicts.filter(([each]) => !wanted.has(each) && !isUnmerged(each))) {
    if (!snapshot.staged.has(path)) wanted.set(path, ours);
    else leave(path, 'you have staged a version since, which now settles its conflict');
  }
  for (const path of await findClashes(trees, snapshot, wanted)) {
    wanted.delete(path);
    leave(path, 'a file and a folder would need the same name');
  }
  return {
    staged: [...wanted].map(([path, to]) => ({ path, from: indexedAt(path), to, committed: committedAt(path) })),
    conflicts: conflicts.filter(([path]) => wanted.has(path)),
    resolved: unmerged.filter(([path]) => wanted.has(path)),
  };
}

/** The wanted files that would push other entries out of the index, because a file and a folder would share a name. */
async function findClashes(trees: Trees, { headTree, staged }: Snapshot, wanted: Changes): Promise<RawPath[]> {
  const added = [...wanted].flatMap(([path, entry]) => (entry ? path : []));
  const { oid } = await trees.edit(headTree, new Map([...staged, ...[...wanted].filter(([, entry]) => !entry)]));
  const left = await trees.lookUp(
    oid,
    added.flatMap((path) => [path, ...foldersAbove(path)]),
  );
  return added.filter(
    (path) =>
      left.get(path)?.mode === FOLDER ||
      foldersAbove(path).some((folder) => (left.get(folder)?.mode ?? FOLDER) !== FOLDER),
  );
}
