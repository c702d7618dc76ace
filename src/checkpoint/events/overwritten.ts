// Tells by its lines whether a file's uncommitted work was overwritten, or only edited further.

import { mapSmallBlobs } from '../../git/objects/objects.js';
import type { ObjectStore } from '../../git/stores.js';
import { inBatches, pluck } from '../../support/lists.js';
import { splitLines } from '../../support/text.js';

export interface SizedBlob {
  oid: string;
  size?: number;
}

/** A file that had uncommitted changes, and has other content afterwards. */
export interface Replacement {
  before: SizedBlob;
  after: SizedBlob;
  committed: SizedBlob | null | undefined;
  /** HEAD was reset or moved in between, or the work tree was clean. */
  mayBeWiped: boolean;
  /** Such a file is often small, and a template with the same keys is often copied over it. */
  isPrivate?: boolean;
}

const FILES_AT_A_TIME = 20;
const LARGEST_READ = 1024 * 1024;
// Uncommitted work that shrinks to half, and by at least this many bytes, counts as overwritten.
const LEAST_SHRINKAGE = 200;

/**
 * Yields the files whose uncommitted work was overwritten. A file is not read if `isSettled` says that the caller no
 * longer needs its answer.
 */
export async function* findOverwritten<File extends Replacement>(
  store: ObjectStore,
  files: readonly File[],
  isSettled: (file: File) => boolean = () => false,
): AsyncGenerator<File> {
  for (const batch of inBatches(files, FILES_AT_A_TIME)) {
    const open = batch.filter((file) => !isSettled(file));
    const blobs = open.flatMap(({ before, after, committed }) => [before, after, committed ?? []].flat());
    const texts = await mapSmallBlobs(store, pluck(blobs, 'oid'), LARGEST_READ, (content) =>
      content.includes(0) ? undefined : new Set(splitLines(content).map((line) => line.trim())),
    );
    yield* open.filter((file) => isOverwritten(file, texts));
  }
}

function isOverwritten(
  { before, after, committed, mayBeWiped, isPrivate }: Replacement,
  texts: ReadonlyMap<string, Set<string>>,
): boolean {
  const [old, present] = [texts.get(before.oid), texts.get(after.oid)];
  const hasShrunk = (from = 0, to = 0): boolean => from - to >= Math.max(LEAST_SHRINKAGE, from / 2);
  if (!old || !present) return mayBeWiped || before.size === undefined || hasShrunk(before.size, after.size);
  const uncommitted = (lines: Set<string>): string[] =>
    [...lines].filter((line) => !texts.get(committed?.oid ?? '')?.has(line));
  const workLines = uncommitted(old);
  const work = workLines.join('').length;
  const gone = workLines.filter((line) => !present.has(line)).join('').length;
  const left = uncommitted(present).join('').length;
  const isSuspect = mayBeWiped || (!!isPrivate && left < work);
  return hasShrunk(work, left) || (isSuspect && gone > 0 && gone >= work / 2);
}
