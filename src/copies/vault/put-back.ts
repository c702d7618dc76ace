import { Catalog, type CheckpointRef } from '../../checkpoint/store/catalog.js';
import { checkpointRef } from '../../checkpoint/store/format.js';
import { writeRefs } from '../../checkpoint/store/ref-writes.js';
import { seeingClone, withoutVault } from '../../git/bare.js';
import { sizesOf } from '../../git/objects/objects.js';
import { writePack } from '../../git/objects/pack.js';
import { objectsOfCommits } from '../../git/objects/reach.js';
import { removeRefFile } from '../../git/refs/ref-files.js';
import { BRANCH_REFS, listAllRefs } from '../../git/refs/refs.js';
import type { Clone, Repository } from '../../git/stores.js';
import { holdsHidden } from '../../state/state.js';
import { repositoryError } from '../../support/errors.js';
import { findFaulty, pluck } from '../../support/lists.js';
import { findDamageSigns, listBoth } from './damage.js';

/**
 * Puts back each checkpoint that the clone has lost or holds incompletely, if the vault has all its objects. Returns
 * their ids.
 */
export async function putBackFromVault(repo: Clone, dryRun: boolean): Promise<string[]> {
  const { vault } = repo;
  if (!vault) return [];
  const clone = withoutVault(repo);
  const catalog = await Catalog.read(repo);
  const copies = await listAllRefs(vault);
  const mirrored = catalog.allRefs().filter(({ id, commit }) => copies.get(checkpointRef(id)) === commit);
  const isHidden = holdsHidden(vault);
  const lost = mirrored.filter(({ isInVaultOnly, rewrittenAs }) => rewrittenAs || (isInVaultOnly && !isHidden));
  const inClone = mirrored.filter(({ isInVaultOnly }) => !isInVaultOnly);
  const wanted = [...lost, ...(await findIncomplete(clone, inClone))];
  const bad = await findIncomplete(vault, wanted);
  const sound = wanted.filter((ref) => !bad.includes(ref));
  if (dryRun || sound.length === 0) return pluck(sound, 'id');

  if (!(await copyFromVault(repo, pluck(sound, 'commit'))))
    throw repositoryError('git cannot read the checkpoints in the vault, so none was put back');
  const refs = sound
    .filter((ref) => lost.includes(ref))
    .map(({ id, commit, rewrittenAs = null }) => ({ ref: checkpointRef(id), from: rewrittenAs, to: commit }));
  for (const { ref } of refs.filter(({ ref }) => catalog.broken.some((id) => checkpointRef(id) === ref)))
    removeRefFile(clone, ref);
  await writeRefs(clone, 'gitbak: check', refs);
  return pluck(sound, 'id');
}

/** Gives the clone what it lacks of all that these objects reach. False if the vault cannot. */
export async function copyFromVault(repo: Clone, oids: readonly string[]): Promise<boolean> {
  const { vault } = repo;
  const needed =
    vault &&
    (await objectsOfCommits(seeingClone(vault, repo), oids, [...(await listAllRefs(repo, [BRANCH_REFS])).values()]));
  if (!needed) return false;
  const present = await sizesOf(withoutVault(repo), needed);
  await writePack(
    vault,
    repo.objects,
    needed.filter((oid) => !present.has(oid)),
  );
  return true;
}

function findIncomplete(repo: Repository, refs: readonly CheckpointRef[]): Promise<CheckpointRef[]> {
  return findFaulty(refs, (some) => objectsOfCommits(repo, pluck(some, 'commit')));
}

/** Gives the clone the refs that it has lost with a deleted file of its git directory. Returns their names. */
export async function putBackRefs(repo: Clone, dryRun: boolean): Promise<string[]> {
  const [clone, { vault }] = [withoutVault(repo), repo];
  const listing = vault && (await listBoth(clone, vault));
  const lost = vault && listing ? findDamageSigns(repo, vault, listing).lost : [];
  if (dryRun || lost.length === 0) return pluck(lost, 0);
  if (!(await copyFromVault(repo, pluck(lost, 1))))
    throw repositoryError('git cannot read the lost refs in the vault, so none was put back');
  await writeRefs(
    clone,
    'gitbak: check',
    lost.map(([ref, to]) => ({ ref, from: listing?.wanted.get(ref) ?? null, to })),
  );
  return pluck(lost, 0);
}
