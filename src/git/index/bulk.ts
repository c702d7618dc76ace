// Flushing a file for each of thousands of blobs is slow, so the blobs go into a pack. git's own way of writing such a
// pack is slower, and leaves out each file that git might convert. So git only computes the ids, and gitbak stores each
// file whose bytes hash to its id.

import { readStart } from '../../platform/files.js';
import type { GitConfig } from '../config.js';
import { type Entry, isFileEntry } from '../objects/entry.js';
import { type GitObject, makeObject } from '../objects/objects.js';
import { LEAST_PACKED } from '../objects/pack.js';
import { onDisk, type RawPath } from '../paths.js';
import type { Repository } from '../stores.js';
import { listConversions } from './status.js';

const BYTES_A_PACK = 8 * 1024 * 1024;
const LARGEST_COPIED = 128 * 1024;
const FILES_SAMPLED = 10;

let buffer: Buffer | undefined;

/** Whether the files are many, and git is likely to store most of them as they are on disk. */
export async function areWorthPacking(
  repo: Repository,
  config: GitConfig,
  paths: readonly RawPath[],
): Promise<boolean> {
  const conversions =
    paths.length < LEAST_PACKED ? undefined : await listConversions(repo, paths).catch(() => undefined);
  if (!conversions) return false;
  const areFew = ({ length }: readonly unknown[]): boolean => length < paths.length / 10;
  const keepsLineEnds = areFew(conversions) && !config.isOn('core.autocrlf');
  const isPlain = (content: Buffer | undefined): boolean => !!content && (keepsLineEnds || !content.includes('\r\n'));
  return (
    areFew(conversions.filter(({ name }) => !/^(text|eol|crlf)$/.test(name))) &&
    paths.slice(0, FILES_SAMPLED).some((path) => isPlain(readSmallFile(repo, path)))
  );
}

/** Gives `pack` each file whose bytes hash to the id that git computed for it. Returns the paths of the other files. */
export async function storeUnconverted(
  repo: Repository,
  paths: readonly RawPath[],
  named: ReadonlyMap<RawPath, Entry>,
  pack: (blobs: GitObject[]) => Promise<void>,
): Promise<RawPath[]> {
  const [left, blobs]: [RawPath[], GitObject[]] = [[], []];
  let bytes = 0;
  for (const path of paths) {
    const content = isFileEntry(named.get(path)) ? readSmallFile(repo, path) : undefined;
    const blob = content && makeObject(repo, 'blob', content);
    if (blob && blob.oid === named.get(path)?.oid) blobs.push(blob);
    else left.push(path);
    bytes += content?.length ?? 0;
    if (bytes < BYTES_A_PACK) continue;
    await pack(blobs.splice(0));
    bytes = 0;
  }
  await pack(blobs);
  return left;
}

function readSmallFile({ root }: Repository, path: RawPath): Buffer | undefined {
  try {
    buffer ??= Buffer.allocUnsafe(LARGEST_COPIED + 1);
    const content = readStart(onDisk(root, path), buffer);
    return content.length <= LARGEST_COPIED ? Buffer.from(content) : undefined;
  } catch {
    // The file is then left to git, which reports what is wrong with it.
    return undefined;
  }
}
