import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, join, relative, resolve } from 'node:path';
import { type RawPath, toRawPath } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { GitbakError } from '../support/errors.js';
import { quoted } from '../support/text.js';

/** Turns the user's paths into paths from the root. They are never patterns. */
export function resolvePaths(
  repo: Repository,
  { repoPath, paths = [] }: { repoPath: string; paths?: readonly string[] },
): RawPath[] {
  const isOutside = (path: string): boolean => /^\.\.(\/|$)/.test(relative(repo.root, path));
  return paths.map((path) => {
    const absolute = resolve(realpathSync(repoPath), path);
    const real = isOutside(absolute) ? resolveLinks(absolute) : absolute;
    if (path !== '' && !isOutside(real)) return toRawPath(relative(repo.root, real));
    throw new GitbakError('usage', `${quoted(path)} is not a path in the work tree ${quoted(repo.root)}`, {
      hint: 'give a path inside it, or name another work tree with --repo',
    });
  });
}

/** As far as the path exists. */
export function resolveLinks(path: string): string {
  return existsSync(path) ? realpathSync(path) : join(resolveLinks(dirname(path)), basename(path));
}
