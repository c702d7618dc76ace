// Where the filter of Git LFS refuses a sound file, or gives back something other than its content.

import { existsSync } from 'node:fs';
import { isPresent } from '../../platform/files.js';
import { readChunks } from '../../platform/large-files.js';
import { refusedError, type Warning } from '../../support/errors.js';
import { createHash } from '../../support/hash.js';
import { someOf } from '../../support/text.js';
import type { GitConfig } from '../config.js';
import type { RunOptions } from '../git.js';
import { onDisk, quotedPath, type RawPath } from '../paths.js';
import type { Repository } from '../stores.js';
import { holdsContent, inspectLargeFile, type LargeFile, largeFilePath, storeLargeFile } from './lfs.js';

const MOST_NAMED = 10;

/** Git LFS refuses a file whose stored content has another size. True if that was the `complaint`, and is mended. */
export async function mendIfRefused(repo: Repository, path: RawPath, complaint: string): Promise<boolean> {
  if (!complaint.includes("Files don't match")) return false;
  const [file, hash] = [onDisk(repo.root, path), createHash('sha256')];
  for await (const chunk of readChunks(file)) hash.update(chunk);
  const id = hash.digest('hex');
  if ((await inspectLargeFile(repo, id)) !== 'damaged') return false;
  // The vault's copy may be a hard link to the damaged file.
  for (const store of [repo, repo.vault ?? []].flat())
    if (existsSync(largeFilePath(store, id))) await storeLargeFile(store, id, readChunks(file));
  return true;
}

/** Turns off each setting by which Git LFS writes a pointer in place of the content. */
export function withoutSkipping(config: GitConfig): RunOptions {
  const commands = ['filter.lfs.smudge', 'filter.lfs.process'].flatMap((key) =>
    config.all(key).map((command) => [key, command.replace(/ --skip\b/, '')]),
  );
  return {
    config: { ...Object.fromEntries(commands), 'lfs.fetchinclude': '', 'lfs.fetchexclude': '' },
    env: { GIT_LFS_SKIP_SMUDGE: '0' },
  };
}

export async function refuseDamagedLargeFiles(repo: Repository, files: ReadonlyMap<RawPath, LargeFile>): Promise<void> {
  for (const [path, { id }] of files) {
    if ((await inspectLargeFile(repo, id)) === 'damaged')
      throw refusedError(
        `the content that Git LFS has stored for ${quotedPath(path)} is damaged`,
        'restore other paths or another checkpoint, and check them all with: gitbak check',
      );
  }
}

/** Names those of these files under `folder` that Git LFS has left as pointers, if any. */
export function pointersWarning(folder: string, files: readonly RawPath[]): Warning | undefined {
  const paths = files.filter((path) => isPresent(onDisk(folder, path)) && !holdsContent(onDisk(folder, path)));
  if (paths.length === 0) return undefined;
  return {
    message: `these are only pointers of Git LFS, without their content: ${someOf(paths.map(quotedPath), MOST_NAMED)}`,
    hint: 'Git LFS skips them, or no longer tracks them; gitbak show and restore --to DIR give any content that is here',
  };
}
