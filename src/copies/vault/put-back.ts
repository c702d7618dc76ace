import type { CheckpointRef } from '../../checkpoint/store/catalog.js';
import { Catalog } from '../../checkpoint/store/catalog.js';
import { checkpointRef } from '../../checkpoint/store/format.js';
import { writeRefs } from '../../checkpoint/store/ref-writes.js';
import { withoutVault } from '../../git/bare.js';
import { sizesOf } from '../../git/objects/objects.js';
import { writePack } from '../../git/objects/pack.js';
import { objectsOfCommits } from '../../git/objects/verify.js';
import { removeRefFile } from '../../git/refs/ref-files.js';
import { listAllRefs } from '../../git/refs/refs.js';
import type { Clone, Repository } from '../../git/stores.js';
import { holdsHidden } from '../../state/state.js';
import { GitbakError } from '../../support/errors.js';

/** Gives the clone the checkpoints that it has lost, or that lack objects there, and that the vault has whole. Returns their ids. */
export async function putBackFromVault(repo: Clone, dryRun: boolean): Promise<string[]> {
  const { vault } = repo;
  if (!vault) return [];
  const clone = withoutVault(repo);
  const catalog = await Catalog.read(repo);
  const copies = await listAllRefs(vault);
  const mirrored = catalog.allRefs().filter(({ id, commit }) => copies.get(checkpointRef(id)) === commit);
  const lost = holdsHidden(vault) ? [] : mirrored.filter(({ isInVaultOnly }) => isInVaultOnly);
  const incomplete = await findIncomplete(
    clone,
    mirrored.filter(({ isInVaultOnly }) => !isInVaultOnly),
  );
  const sound = await findIncomplete(vault, [...lost, ...incomplete]).then((bad) =>
    [...lost, ...incomplete].filter((ref) => !bad.includes(ref)),
  );
  if (dryRun || sound.length === 0) return sound.map(({ id }) => id);

  const needed = await objectsOfCommits(
    vault,
    sound.map(({ commit }) => commit),
  );
  if (!needed)
    throw new GitbakError('repository', 'git cannot read the checkpoints in the vault, so none was put back');
  const present = await sizesOf(clone, needed);
  await writePack(
    vault,
    clone.objects,
    needed.filter((oid) => !present.has(oid)),
  );
  const refs = sound
    .filter((ref) => lost.includes(ref))
    .map(({ id, commit }) => ({ ref: checkpointRef(id), from: null, to: commit }));
  for (const { ref } of refs.filter(({ ref }) => catalog.broken.some((id) => checkpointRef(id) === ref)))
    removeRefFile(clone, ref);
  await writeRefs(clone, 'gitbak: check', refs);
  return sound.map(({ id }) => id);
}

/** Halves the list until each that lacks an object stands alone. */
async function findIncomplete(repo: Repository, refs: readonly CheckpointRef[]): Promise<CheckpointRef[]> {
  if (
    refs.length === 0 ||
    (await objectsOfCommits(
      repo,
      refs.map(({ commit }) => commit),
    ))
  )
    return [];
  const half = refs.length >> 1;
  return half === 0
    ? [...refs]
    : [...(await findIncomplete(repo, refs.slice(0, half))), ...(await findIncomplete(repo, refs.slice(half)))];
}
