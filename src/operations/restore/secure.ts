// git stores no object that it already has a file for, so a fresh checkpoint can rest on a damaged one.

import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import { filesAt, type Step } from '../../files/steps.js';
import { SUBMODULE } from '../../git/objects/entry.js';
import { storeLargeFilesAgain } from '../../git/objects/lfs.js';
import { findUnsoundBlobs } from '../../git/objects/verify.js';
import { quotedPath } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { refusedError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { heal } from '../check/damage.js';

/** Makes sure that the store gives back each file that the steps replace, and stores it again if not. */
export async function secureReplaced(repo: Clone, snapshot: Snapshot, steps: readonly Step[]): Promise<void> {
  const replaced = new Map(steps.flatMap(({ path, from }) => (from ? [[from.oid, path]] : [])));
  await storeLargeFilesAgain(repo, replaced);
  // Asking a partial clone for a committed blob may fetch it.
  const { config, sinceHead, private: privateFiles } = snapshot;
  const uncommitted = new Set([...pluck(sinceHead, 'path'), ...(privateFiles?.entries.keys() ?? [])]);
  const asked = config.isPartialClone ? steps.filter(({ path }) => uncommitted.has(path)) : steps;
  // A file that the snapshot lacks was let through since an earlier checkpoint has it, perhaps in another repository.
  const saved = [...(await filesAt(snapshot, asked))].flatMap(([path, to]) =>
    to && to.mode !== SUBMODULE ? { path, from: null, to } : [],
  );
  const unsound = await findUnsoundBlobs(repo, pluck(pluck(saved, 'to'), 'oid'));
  if (unsound.size === 0) return;
  const damage = saved.flatMap((file) => {
    const isInVaultOnly = snapshot.store !== repo || !!privateFiles?.entries.has(file.path);
    return unsound.has(file.to.oid) ? { files: [file], isInVaultOnly } : [];
  });
  await heal(repo, damage, false);
  const left = await findUnsoundBlobs(repo, [...unsound]);
  const file = saved.find(({ to }) => left.has(to.oid));
  if (!file) return;
  throw refusedError(
    `git's copy of ${quotedPath(file.path)} is damaged, or swapped by git replace, and cannot be stored again; no file was touched`,
    'move the file elsewhere and try again, or mend its copy with: gitbak check',
  );
}
