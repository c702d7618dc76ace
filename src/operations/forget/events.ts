// A vault keeps what events took, and the staged versions of each look. `forget` drops whichever of them hold its
// paths.

import { gitRows, recordedEvents, rewriteLog } from '../../checkpoint/events/log.js';
import { listCommits } from '../../git/history.js';
import type { RawPath } from '../../git/paths.js';
import { BRANCH_REFS, listAllRefs } from '../../git/refs/refs.js';
import type { Clone } from '../../git/stores.js';
import type { EventRow } from '../../state/event-records.js';
import { findFaulty, pluck } from '../../support/lists.js';

export interface HeldByEvents {
  /** The events whose commits hold one of the paths. Once dropped, they can no longer be undone. */
  events: EventRow[];
  /** The paths that some event or staged version holds. */
  paths: RawPath[];
  /** Takes those events and staged versions out of the log. The vault follows at its next update. */
  drop(): Promise<void>;
}

export async function findHeldByEvents(repo: Clone, paths: readonly RawPath[]): Promise<HeldByEvents> {
  const rows = recordedEvents(repo);
  const staged = [
    ...new Set(
      [...pluck(rows, 'staged'), ...gitRows(repo).map((row) => row.staged?.commit)].flatMap((oid) => oid ?? []),
    ),
  ];
  const all = [...rows.flatMap(({ kept }) => kept), ...staged];
  // Leave out the commits that a branch has: `findRemains` reports those.
  const not = all.length > 0 ? [...(await listAllRefs(repo, [BRANCH_REFS])).values()] : [];
  const holdsNone = async (tips: readonly string[], some: readonly RawPath[] = paths): Promise<boolean> =>
    (await listCommits(repo, tips, { paths: some, not, most: 1 })).length === 0;
  const events = await findFaulty(rows, (some) => holdsNone(some.flatMap(({ kept }) => kept)));
  const dropped = new Set(await findFaulty(staged, holdsNone));
  const drop = (): Promise<void> =>
    rewriteLog(repo, (row) => {
      if (row.kind === 'event' && events.some(({ number }) => number === row.number)) return undefined;
      return dropped.has((row.kind === 'event' ? row.staged : row.staged?.commit) ?? '')
        ? { ...row, staged: undefined }
        : row;
    });
  return { events, paths: await findFaulty(paths, (some) => holdsNone(all, some)), drop };
}
