// `git lfs prune` removes content that is only staged or in a checkpoint. An unchanged file is not read again, so a
// checkpoint would hold just its pointer.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Changes, isFileEntry } from '../../git/objects/entry.js';
import { hasLargeFiles, largeFilePath, readPointers, storeLargeFile } from '../../git/objects/lfs.js';
import { type RawPath, toText } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { readChunks } from '../../platform/large-files.js';
import { toFailure } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import type { Skip } from './skipped.js';

export class PrunedContent {
  /** For each blob of the last scan, the id of the content that it points to, if it is a pointer. */
  #pointers = new Map<string, string | undefined>();

  /** Stores the content of these files where neither the clone nor the vault has it. Adds to `skips` if that fails. */
  async storeAgain(store: Clone, changes: Changes, skips: Map<RawPath, Skip>): Promise<void> {
    if (!hasLargeFiles(store)) return;
    const files = [...changes].flatMap(([path, entry]) =>
      isFileEntry(entry) && !skips.has(path) ? { path, blob: entry.oid } : [],
    );
    const [blobs, known] = [pluck(files, 'blob'), this.#pointers];
    const unknown = blobs.filter((blob) => !known.has(blob));
    const found = await readPointers(store, unknown);
    this.#pointers = new Map(blobs.map((blob) => [blob, known.get(blob) ?? found.get(blob)]));
    for (const { path, blob } of files) {
      const id = this.#pointers.get(blob);
      if (!id || [store, store.vault ?? []].flat().some((each) => existsSync(largeFilePath(each, id)))) continue;
      await storeLargeFile(store, id, readChunks(join(store.root, toText(path)))).catch((error: unknown) => {
        const { code, message } = toFailure(error);
        // A file with other content is itself a pointer, whose content was never fetched, or has changed just now.
        if (code === 'damaged' || !existsSync(join(store.root, toText(path)))) return;
        skips.set(path, {
          reason: 'unreadable',
          detail: `Git LFS lacks its content, which cannot be stored (${message})`,
        });
      });
    }
  }
}
