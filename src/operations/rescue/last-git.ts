// What git held before a project's deletion began. A watcher may have recorded the first refs that went as if the user
// had deleted them.

import { entriesOnlyIn, gitRows, lastRowOf, lastStashTime, recordedState } from '../../checkpoint/events/log.js';
import { isVaultsOwn } from '../../copies/vault/damage.js';
import { deletedRefs } from '../../copies/vault/update.js';
import { withKeptSettings } from '../../git/mirror.js';
import { sizesOf } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import { foldersAbove } from '../../git/paths.js';
import { branchRef } from '../../git/refs/branch.js';
import type { Head } from '../../git/refs/head.js';
import { listAllRefs, STASH_REF } from '../../git/refs/refs.js';
import type { StashEntry } from '../../git/refs/stash.js';
import type { Vault } from '../../git/stores.js';
import type { VaultRecord } from '../../state/records.js';
import { pluck } from '../../support/lists.js';
import type { LastFiles } from './last-files.js';

export interface LastGit {
  head: Head;
  /** Without the stash and the vault's own refs. */
  refs: Map<string, string>;
  /** The refs among `refs` that were deleted after the last work, and so come back. */
  takenBack: string[];
  /** How many other deleted refs the vault keeps. They do not come back. */
  deleted: number;
  /** Newest first. */
  stash: StashEntry[];
  /** The tree of the index, if anything was staged. */
  staged?: string;
  /** The linked work trees. */
  workTrees: { id: string; root: string; head: Head; staged?: string }[];
}

const MANY_REFS = 10;

/** `wasSeenGoing` means that gitbak noticed the project being deleted. */
export async function findLastGit(
  vault: Vault,
  record: VaultRecord,
  last: LastFiles,
  wasSeenGoing: boolean,
): Promise<LastGit> {
  const isOfClone = (ref: string): boolean => !isVaultsOwn(ref) && ref !== STASH_REF;
  const refs = new Map([...(await listAllRefs(vault))].filter(([ref]) => isOfClone(ref)));
  // A session on a branch has committed the deletions as checkpoints, so move HEAD back to before them.
  const head = { ...record.head };
  for (const { checkpoint, heads } of last.since)
    if (checkpoint?.commit === head.commit) head.commit = heads[0] ?? head.commit;
  if (head.branch && head.commit && head.commit !== record.head.commit) refs.set(branchRef(head.branch), head.commit);
  const kept = withKeptSettings(vault);
  const rows = gitRows(kept);
  const saves = new Set(last.since.map(({ checkpoint }) => checkpoint?.commit));
  const lastMove = rows.findLast((row) => row.refs?.some(([, oid]) => oid && !saves.has(oid)))?.time ?? 0;
  const workedAt = last.isChosen ? last.state.time : Math.max(last.state.time, lastMove, lastStashTime(kept));
  const before = rows.filter(({ time }) => time <= workedAt);

  const deleted = (await deletedRefs(vault)).filter(({ ref }) => isOfClone(ref));
  const late = deleted.filter(({ at }) => at > workedAt);
  // The vault learns of a deleted ref a moment after the look that saw it, so the log tells better whether it went
  // early.
  const early = new Map(before.flatMap((row) => row.refs ?? []));
  const isEnd = wasSeenGoing || last.isChosen || last.since.length > 0 || late.length >= MANY_REFS;
  const takenBack: string[] = [];
  for (const { ref, oid } of isEnd ? late.reverse() : []) {
    if (early.get(ref) === null && late.length < MANY_REFS) continue;
    if (refs.has(ref) || foldersAbove(ref).some((each) => refs.has(each))) continue;
    if ([...refs.keys()].some((other) => other.startsWith(`${ref}/`))) continue;
    refs.set(ref, oid);
    takenBack.push(ref);
  }

  const former = (isEnd && before.findLast(({ stash }) => stash)?.stash) || [];
  const stash = [...entriesOnlyIn(record.stash, former), ...former];
  const stored = await sizesOf(vault, pluck(stash, 'commit')).catch(() => undefined);
  // A look takes a deleted index for an empty one, so pass over the rows in which the index is empty.
  const index = (last.isChosen ? before : rows).findLast(
    ({ workTree, head, staged }) =>
      workTree === '.' && staged?.tree !== new Trees(vault).empty && (head.commit || !record.head.commit),
  );
  return {
    head,
    workTrees: (recordedState(kept)?.workTrees ?? []).flatMap(([id, root]) => {
      const row = lastRowOf(kept, id);
      return row && id !== '.' ? { id, root, head: row.head, staged: row.staged?.tree } : [];
    }),
    refs,
    takenBack,
    deleted: deleted.filter(({ ref }) => !takenBack.includes(ref)).length,
    stash: stash.filter((entry) => stored?.has(entry.commit) || record.stash.includes(entry)),
    staged: index?.head.commit === head.commit ? index.staged?.tree : undefined,
  };
}
