// A staged version goes back if the index still holds what the event left there.

import { join } from 'node:path';
import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import { commitId } from '../../checkpoint/store/format.js';
import { kindOnDisk } from '../../files/steps.js';
import type { Conflicts } from '../../git/index/status.js';
import type { Entry } from '../../git/objects/entry.js';
import { FOLDER, isSameEntry, SUBMODULE } from '../../git/objects/entry.js';
import { sizesOf } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import type { RawPath } from '../../git/paths.js';
import { isWithin, quotedPath, toText } from '../../git/paths.js';
import { shellWord } from '../../platform/shell.js';
import type { EventRow, PathEffect } from '../../state/event-records.js';
import { forgottenPaths } from '../../state/state.js';
import type { Warning } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';

/** The `unmerged` paths are part of the change whatever their entries say. */
export async function planStaged(
  snapshot: Snapshot,
  row: EventRow,
  effects: readonly PathEffect[],
  unmerged: Conflicts,
  warnings: Warning[],
): Promise<{ staged: PathEffect[]; absent: RawPath[] }> {
  const { store, headTree, config } = snapshot;
  const inHead = await new Trees(store).lookUp(headTree, [...pluck(effects, 'path'), ...pluck(unmerged, 0)]);
  const committedAt = (path: RawPath): Entry | null =>
    inHead.get(path)?.mode === FOLDER ? null : (inHead.get(path) ?? null);
  const indexedAt = (path: RawPath): Entry | null =>
    snapshot.staged.has(path) ? (snapshot.staged.get(path) ?? null) : committedAt(path);
  const stored = await sizesOf(
    store,
    effects.flatMap(({ from }) => from?.oid ?? []),
  );
  const forgotten = forgottenPaths(store);
  const wanted = new Map(unmerged.map(([path]) => [path, indexedAt(path)]));
  for (const { path, from, to, committed } of effects.filter((each) => !isSameEntry(each.from, indexedAt(each.path)))) {
    const isCommitted = committed !== undefined && isSameEntry(from, committed);
    const isAsLeft =
      isSameEntry(indexedAt(path), to) || (committed !== undefined && isSameEntry(indexedAt(path), committed));
    const isGone =
      from &&
      from.mode !== SUBMODULE &&
      !isCommitted &&
      (!stored.has(from.oid) || forgotten.some((each) => isWithin(path, each)));
    if (isAsLeft && !isGone) wanted.set(path, from);
    else if (from && !isCommitted)
      warnings.push({
        message: `what was staged for ${quotedPath(path)} is not put back: ${isGone ? 'it is no longer kept' : 'the index has another version by now'}`,
        hint:
          row.staged && !isGone
            ? `to see it, run: gitbak show ${shellWord(`${commitId(row.staged)}:${join(store.root, toText(path))}`)}`
            : undefined,
      });
  }
  const isOutside = (path: RawPath): boolean =>
    !!indexedAt(path) && !snapshot.unstaged.has(path) && kindOnDisk(store, path) === 'absent';
  return {
    staged: [...wanted].map(([path, to]) => ({ path, from: indexedAt(path), to, committed: committedAt(path) })),
    absent: config.isOn('core.sparsecheckout')
      ? [...wanted].flatMap(([path, to]) => (to && isOutside(path) ? path : []))
      : [],
  };
}
