// A checkpoint holds only a pointer for a file of Git LFS. `git lfs prune` removes content that is only staged or in a
// checkpoint, and git does not read an unchanged file again.

import { existsSync } from 'node:fs';
import { isWhole } from '../../git/git-dir.js';
import { type Changes, isFileEntry } from '../../git/objects/entry.js';
import {
  findLargeFiles,
  hasOuterStore,
  holdsContent,
  isAtHand,
  isStored,
  type LargeFile,
  largeFilePath,
  readPointers,
  storeLargeFile,
  usesLargeFiles,
} from '../../git/objects/lfs.js';
import { onDisk, type RawPath } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { readChunks } from '../../platform/large-files.js';
import { toFailure } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import type { Skip } from './skipped.js';
import type { Snapshot } from './snapshot.js';

export class LargeFiles {
  /** For each blob of the last scan, what it points to, if it is a pointer. */
  #pointers = new Map<string, LargeFile | undefined>();

  /** Stores the content of these files where it is missing. Adds to `skips` if that fails. */
  async keep(repo: Clone, layers: readonly Changes[], skips: Map<RawPath, Skip>): Promise<void> {
    if (!usesLargeFiles(repo)) return;
    const files = layers
      .flatMap((layer) => [...layer])
      .flatMap(([path, entry]) => (isFileEntry(entry) && !skips.has(path) ? { path, blob: entry.oid } : []));
    const [blobs, known] = [pluck(files, 'blob'), this.#pointers];
    const unknown = blobs.filter((blob) => !known.has(blob));
    const found = await readPointers(repo, unknown);
    this.#pointers = new Map(blobs.map((blob) => [blob, known.get(blob) ?? found.get(blob)]));
    for (const { path, blob } of files) {
      const large = this.#pointers.get(blob);
      if (!large) continue;
      await keepContent(repo, path, large).catch((error: unknown) => {
        const detail = `Git LFS lacks its content, which cannot be stored (${toFailure(error).message})`;
        skips.set(path, { reason: 'unreadable', detail });
      });
    }
  }
}

/** The uncommitted files whose content is only in the work tree, whether or not a checkpoint has their pointers. */
export async function findUnstored(snapshot: Snapshot): Promise<RawPath[]> {
  const { store, staged, unstaged, skips } = snapshot;
  const files = [...staged, ...unstaged, ...(snapshot.private?.entries ?? [])].filter(([path]) => !skips.has(path));
  return [...(await findLargeFiles(store, new Map(files)))].flatMap(([path, large]) =>
    !isAtHand(store, large) && holdsContent(onDisk(store.root, path)) ? path : [],
  );
}

async function keepContent(repo: Clone, path: RawPath, large: LargeFile): Promise<void> {
  const [file, { id }, { vault }] = [onDisk(repo.root, path), large, repo];
  if (!isStored(repo, large)) {
    if (!holdsContent(file)) return;
    await storeLargeFile(repo, id, readChunks(file));
  }
  if (!vault || !isWhole(vault) || isStored(vault, large)) return;
  // The vault's update mirrors only a store in the git directory, and replaces no file. It reports a vault that cannot
  // be written to.
  if (hasOuterStore(repo) || existsSync(largeFilePath(vault, id)))
    await storeLargeFile(vault, id, readChunks(largeFilePath(repo, id))).catch(() => {});
}
