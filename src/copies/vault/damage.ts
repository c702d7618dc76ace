// Tells changes that git made to a clone from damage by a deletion. Damage must not spread to the vault.

import { gitRows } from '../../checkpoint/events/log.js';
import { ATTIC_REFS, CHECKPOINT_REFS, HELD_REFS, KEPT_REFS, PRIVATE_REFS } from '../../checkpoint/store/format.js';
import { siblingsOf } from '../../git/git-dir.js';
import { withKeptSettings } from '../../git/mirror.js';
import { branchRef } from '../../git/refs/branch.js';
import type { Head } from '../../git/refs/head.js';
import { readMainHead } from '../../git/refs/head.js';
import { hasRefFile, stampOfPackedRefs } from '../../git/refs/ref-files.js';
import { listRefsOfBoth, STASH_REF } from '../../git/refs/refs.js';
import type { Clone, Repository, Vault } from '../../git/stores.js';
import { statIfPresent } from '../../platform/files.js';
import type { VaultRecord } from '../../state/records.js';
import { stateOf, VaultState } from '../../state/state.js';
import { pluck } from '../../support/lists.js';
import { HOUR } from '../../support/units.js';

export interface DamageSigns {
  /** The refs whose own file has gone, so that git shows an older, packed value. */
  rolledBack: Set<string>;
  /** The current branch is rolled back or gone, or HEAD itself is gone. */
  hasLostHead: boolean;
  /** A ref is rolled back, the current branch is gone, or a file that git and gitbak never remove has just gone. */
  isDamaged: boolean;
  /** The user's refs that the damage took, as the vault has them. */
  lost: [ref: string, oid: string][];
  /** What the vault's record is to note, for the next look. */
  noted: Pick<VaultRecord, 'packedStamp' | 'fileLostAt' | 'headLostAfter' | 'lostRefs'>;
}

/** The clone's refs (`wanted`) and the vault's refs (`present`), less the checkpoints that are alike in both. */
export interface Listing {
  wanted: Map<string, string>;
  present: Map<string, string>;
  head: Head;
  /** A stamp of the clone's packed refs, taken before the listing. */
  stamp: string | undefined;
}

// After this, a file that has gone is taken to have been removed on purpose.
const DOUBT_MS = HOUR;

/** Whether the ref is of a kind that only vaults have. */
export function isVaultsOwn(ref: string): boolean {
  return [ATTIC_REFS, HELD_REFS, KEPT_REFS, PRIVATE_REFS].some((prefix) => ref.startsWith(prefix));
}

export async function listBoth(clone: Clone, vault: Vault): Promise<Listing> {
  const stamp = stampOfPackedRefs(clone);
  const [[wanted, present], head] = await Promise.all([
    listRefsOfBoth(clone, vault, CHECKPOINT_REFS),
    readMainHead(clone),
  ]);
  return { wanted, present, head, stamp };
}

export function findDamageSigns(clone: Clone, vault: Vault, { wanted, present, head, stamp }: Listing): DamageSigns {
  const record = new VaultState(vault.root).record.read();
  const differing = [...present].filter(([ref, oid]) => !isVaultsOwn(ref) && wanted.get(ref) !== oid);
  const moved = pluck(differing, 0).filter((ref) => wanted.has(ref));
  // git moves a ref by writing its file, and removes that file only by packing it. So if the packed refs are unchanged,
  // a moved ref with no file has lost its file.
  const isAsPacked = !!stamp && stamp === record?.packedStamp && stamp === stampOfPackedRefs(clone);
  const rolledBack = new Set(isAsPacked ? moved.filter((ref) => !hasRefFile(clone, ref)) : []);
  const isLost = (!stamp && !!record?.packedStamp) || hasLostLog(clone, vault) || hasLostHistory(clone, vault);
  const fileLostAt = isLost ? (record?.fileLostAt ?? Date.now()) : undefined;
  const hasLostFile = !!fileLostAt && Date.now() - fileLostAt < DOUBT_MS;
  const current = head.branch === null ? '' : branchRef(head.branch);
  // A HEAD with neither a branch nor a commit is what git shows of a reftable that has lost its tables.
  const hasLostHead = head.commit === null ? head.branch === null || present.has(current) : rolledBack.has(current);
  const isDamaged = hasLostHead || hasLostFile || rolledBack.size > 0;
  // Only the loss of the packed refs takes other refs along. With any other damage, git itself may have deleted a
  // missing ref.
  const wentAlong = (ref: string): boolean =>
    !wanted.has(ref) && (ref === current || (hasLostFile && !stamp && !!record?.packedStamp));
  const isUsers = (ref: string): boolean => !ref.startsWith(CHECKPOINT_REFS) && ref !== STASH_REF;
  const lost = isDamaged ? differing.filter(([ref]) => isUsers(ref) && (rolledBack.has(ref) || wentAlong(ref))) : [];
  const noted = {
    packedStamp: stamp ?? (hasLostFile ? record?.packedStamp : undefined),
    fileLostAt,
    headLostAfter: hasLostHead ? (record?.headLostAfter ?? record?.updatedAt) : undefined,
    lostRefs: lost.length || undefined,
  };
  return { rolledBack, hasLostHead, isDamaged, lost, noted };
}

/** Whether the clone's log of events has nothing in common with the vault's copy. */
function hasLostLog(clone: Clone, vault: Vault): boolean {
  const [first] = gitRows(clone);
  // A log that began long ago was not just lost and restarted. That spares reading the vault's copy at each update.
  if (first && Date.now() - first.time > 2 * DOUBT_MS) return false;
  const last = gitRows(withKeptSettings(vault)).at(-1);
  return !!last && (!first || first.time > last.time);
}

/** Whether the clone's history is shorter than the vault's copy. The history only grows, and thinning shortens both. */
function hasLostHistory(clone: Clone, vault: Vault): boolean {
  const sizeIn = (repo: Repository): bigint => statIfPresent(stateOf(repo).history.path)?.size ?? 0n;
  return sizeIn(withKeptSettings(vault)) > sizeIn(siblingsOf(clone)[0] ?? clone);
}
