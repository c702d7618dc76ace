// Whether a copy of a lost clone may take over that clone's vault.

import { dirname } from 'node:path';
import { CHECKPOINT_REFS } from '../../checkpoint/store/format.js';
import { bareAt, withoutVault } from '../../git/bare.js';
import { describeObjects } from '../../git/objects/objects.js';
import { listAllRefs } from '../../git/refs/refs.js';
import { openRepository } from '../../git/repository.js';
import type { Clone } from '../../git/stores.js';
import { pathWithin } from '../../platform/paths.js';
import { stateOf } from '../../state/state.js';
import { isVaultsOwn } from './damage.js';
import { isLost, type ListedVault, listVaults } from './list.js';

/**
 * For the vault that the copy's link names. The vaults of a project go together: while that of a repository around it
 * waits for a rescue, this one waits too, or the rescue would lack a part.
 */
export async function mayInherit(repo: Clone, vault: ListedVault): Promise<boolean> {
  const { path, record } = vault;
  const link = stateOf(repo).vault.read();
  if (link?.path !== path || (record.hasOwnContent && link.ownStamp !== record.ownStamp)) return false;
  if (!(await isHeirOf(repo, vault))) return false;
  const [around] = listVaults(dirname(path))
    .filter((each) => isLost(each) && !each.record.isRescued && pathWithin(each.record.root, record.root))
    .sort((one, other) => other.record.root.length - one.record.root.length);
  if (!around) return true;
  const outer = await openRepository(dirname(repo.root), repo.git.access, 'read').catch(() => undefined);
  return !!outer && mayInherit(outer, around);
}

/** Whether the vault's own clone is gone, and `repo` has all that it had. Taking the vault over then loses nothing. */
export async function isHeirOf(repo: Clone, { path, record, fate }: ListedVault): Promise<boolean> {
  if (fate === 'present' || fate === 'unreachable' || record.hash !== repo.hash) return false;
  const mirrored = [...(await listAllRefs(bareAt(repo, path)))].flatMap(([ref, oid]) =>
    isVaultsOwn(ref) || (record.isHidden && ref.startsWith(CHECKPOINT_REFS)) ? [] : oid,
  );
  return (await describeObjects(withoutVault(repo), mirrored)).every(Boolean);
}
