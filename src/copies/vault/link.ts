// Gives a vault the objects that new refs need, and proves that it has them, before any of those refs is written.

import { findAdded } from '../../checkpoint/store/additions.js';
import { CHECKPOINT_REFS, PRIVATE_REFS } from '../../checkpoint/store/format.js';
import { withoutVault } from '../../git/bare.js';
import { isWhole } from '../../git/git-dir.js';
import { findCommits } from '../../git/history.js';
import { isPartial, linkObjects, removeShallow, shallowOf } from '../../git/mirror.js';
import { loosePath } from '../../git/objects/loose.js';
import { describeObjects, sizesOf } from '../../git/objects/objects.js';
import { hasAllOf, objectsOfCommits } from '../../git/objects/reach.js';
import { listAllRefs } from '../../git/refs/refs.js';
import type { Clone, Vault } from '../../git/stores.js';
import { statIfPresent } from '../../platform/files.js';
import type { VaultRecord } from '../../state/records.js';
import { VaultState } from '../../state/state.js';
import { findFaulty, pluck } from '../../support/lists.js';
import { updateRecord } from './list.js';

/**
 * Links the objects of `refs`, and returns the refs whose objects are then all in the vault. `complete` are the commits
 * that the vault already has a ref to.
 */
export async function linkRefs(
  repo: Clone,
  vault: Vault,
  refs: [ref: string, oid: string][],
  complete: ReadonlySet<string>,
  { unwanted, hasOwnContent }: Partial<VaultRecord> = {},
): Promise<[string, string][]> {
  const clone = withoutVault(repo);
  const added = await findAdded(repo, [...new Set(pluck(refs, 1))], complete).catch(() => undefined);
  // git stores no blob in the vault that the clone has, so a hidden checkpoint or a private file may need any of those.
  await linkObjects(clone, vault, unwanted, hasOwnContent ? undefined : added);
  const haveAllObjects = (some: readonly [string, string][]): Promise<boolean> =>
    hasAllOf(vault, pluck(some, 1), { isPartial: isPartial(vault), isNews: true });
  const isLinked = await (added ? holdsEach(vault, added) : haveAllObjects(refs));
  if (isLinked && !(hasOwnContent && unwanted?.length && !(await hasAllOwnObjects(vault)))) return refs;
  // Objects are missing: a repack may have moved them meanwhile, or forgotten content is in use again. So link
  // everything.
  await linkObjects(clone, vault);
  await updateRecord(vault.root, () => ({ unwanted: [] }));
  const lacking = new Set(isWhole(clone) ? await findFaulty(refs, haveAllObjects) : refs);
  return refs.filter((ref) => !lacking.has(ref));
}

/** Whether the vault has every object of the hidden checkpoints and the private files. */
async function hasAllOwnObjects(vault: Vault): Promise<boolean> {
  const refs = await listAllRefs(vault, [CHECKPOINT_REFS, PRIVATE_REFS]);
  return !!(await objectsOfCommits(vault, [...refs.values()]));
}

async function holdsEach(vault: Vault, oids: readonly string[]): Promise<boolean> {
  const packed = oids.filter((oid) => !statIfPresent(loosePath(vault, oid))?.size);
  return (await describeObjects(vault, packed)).every(Boolean);
}

/** If a shallow clone has been fetched further back, extends the vault's history to match. True if it did. */
export async function followDeepening(clone: Clone, vault: Vault): Promise<boolean> {
  const ends = new Set(shallowOf(clone));
  const former = await findCommits(
    vault,
    shallowOf(vault).filter((commit) => !ends.has(commit)),
  );
  const stored = await sizesOf(
    clone,
    former.flatMap(({ parents }) => parents),
  );
  const passed = former.filter(({ parents }) => parents.every((parent) => stored.has(parent)));
  if (passed.length === 0) return false;
  await linkObjects(clone, vault, new VaultState(vault.root).record.read()?.unwanted);
  removeShallow(vault, pluck(passed, 'oid'));
  return true;
}
