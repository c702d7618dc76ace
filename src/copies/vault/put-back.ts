import { Catalog, type CheckpointRef } from '../../checkpoint/store/catalog.js';
import { checkpointRef } from '../../checkpoint/store/format.js';
import { writeRefs } from '../../checkpoint/store/ref-writes.js';
import { withoutVault } from '../../git/bare.js';
import { sizesOf } from '../../git/objects/objects.js';
import { writePack } from '../../git/objects/pack.js';
import { objectsOfCommits } from '../../git/objects/reach.js';
import { removeRefFile } from '../../git/refs/ref-files.js';
import { listAllRefs } from '../../git/refs/refs.js';
import type { Clone, Repository } from '../../git/stores.js';
import { holdsHidden } from '../../state/state.js';
import { repositoryError } from '../../support/errors.js';
import { findFaulty, pluck } from '../../support/lists.js';

/** Gives the clone the checkpoints that it has lost, or that lack objects there, and that the vault has whole. Returns their ids. */
export async function putBackFromVault(repo: Clone, dryRun: boolean): Promise<string[]> {
  const { vault } = repo;
  if (!vault) return [];
  const clone = withoutVault(repo);
  const catalog = await Catalog.read(repo);
  const copies = await listAllRefs(vault);
  const mirrored = catalog.allRefs().filter(({ id, commit }) => copies.get(checkpointRef(id)) === commit);
  const lost = holdsHidden(vault) ? [] : mirrored.filter(({ isInVaultOnly }) => isInVaultOnly);
  const inClone = mirrored.filter(({ isInVaultOnly }) => !isInVaultOnly);
  const wanted = [...lost, ...(await findIncomplete(clone, inClone))];
  const bad = await findIncomplete(vault, wanted);
  const sound = wanted.filter((ref) => !bad.includes(ref));
  if (dryRun || sound.length === 0) return pluck(sound, 'id');

  const needed = await objectsOfCommits(vault, pluck(sound, 'commit'));
  if (!needed) throw repositoryError('git cannot read the checkpoints in the vault, so none was put back');
  const present = await sizesOf(clone, needed);
  const lacking = needed.filter((oid) => !present.has(oid));
  await writePack(vault, clone.objects, lacking);
  const refs = sound
    .filter((ref) => lost.includes(ref))
    .map(({ id, commit }) => ({ ref: checkpointRef(id), from: null, to: commit }));
  for (const { ref } of refs.filter(({ ref }) => catalog.broken.some((id) => checkpointRef(id) === ref)))
    removeRefFile(clone, ref);
  await writeRefs(clone, 'gitbak: check', refs);
  return pluck(sound, 'id');
}

function findIncomplete(repo: Repository, refs: readonly CheckpointRef[]): Promise<CheckpointRef[]> {
  return findFaulty(refs, (some) => objectsOfCommits(repo, pluck(some, 'commit')));
}
