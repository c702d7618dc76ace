// Whether a copy of a lost clone may take over that clone's vault.

import { dirname, relative, resolve } from 'node:path';
import { CHECKPOINT_REFS } from '../../checkpoint/store/format.js';
import { bareAt, withoutVault } from '../../git/bare.js';
import { isRepositoryAt, placeOfClone } from '../../git/git-dir.js';
import { describeObjects } from '../../git/objects/objects.js';
import { listAllRefs } from '../../git/refs/refs.js';
import { openRepository } from '../../git/repository.js';
import type { Clone } from '../../git/stores.js';
import { stateOf } from '../../state/state.js';
import { isVaultsOwn } from './damage.js';
import { type ListedVault, listVaults, lostTogether } from './list.js';

export interface Heir {
  repo: Clone;
  vault: string;
}

/**
 * For the vault that the copy's link names: each repository of the copied project with the vault that it may take over,
 * outermost first. Empty if one of them lacks something. They take all or none, or a rescue would lack a part.
 */
export async function findHeirs(repo: Clone, vault: ListedVault): Promise<Heir[]> {
  if (!(await mayInherit(repo, vault))) return [];
  const copyOf = ({ record }: ListedVault): string =>
    resolve(placeOfClone(repo).root, relative(vault.record.root, record.root));
  const isCopied = (each: ListedVault): boolean => !each.record.isRescued && isRepositoryAt(copyOf(each));
  const heirs = new Map<string, Heir>();
  for (const each of lostTogether(vault, listVaults(dirname(vault.path)).filter(isCopied))) {
    const root = copyOf(each);
    // Of two vaults for one folder, the older is of an earlier repository.
    if (each.path !== vault.path && (heirs.has(root) || each.record.root === vault.record.root)) continue;
    const copy = each.path === vault.path ? repo : await openRepository(root, repo.git.access).catch(() => undefined);
    if (!copy || (copy !== repo && !(await mayInherit(copy, each)))) return [];
    heirs.set(root, { repo: copy, vault: each.path });
  }
  return [...heirs.values()];
}

async function mayInherit(repo: Clone, vault: ListedVault): Promise<boolean> {
  const { path, record } = vault;
  const link = stateOf(repo).vault.read();
  return link?.path === path && (!record.hasOwnContent || link.ownStamp === record.ownStamp) && isHeirOf(repo, vault);
}

/** Whether the vault's own clone is gone, and `repo` has all that it had. Taking the vault over then loses nothing. */
export async function isHeirOf(repo: Clone, { path, record, fate }: ListedVault): Promise<boolean> {
  if (fate === 'present' || fate === 'unreachable' || record.hash !== repo.hash) return false;
  const mirrored = [...(await listAllRefs(bareAt(repo, path)))].flatMap(([ref, oid]) =>
    isVaultsOwn(ref) || (record.isHidden && ref.startsWith(CHECKPOINT_REFS)) ? [] : oid,
  );
  return (await describeObjects(withoutVault(repo), mirrored)).every(Boolean);
}
