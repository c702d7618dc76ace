// Ignore rules that are no longer on disk, and that `git check-ignore` therefore cannot apply.

import ignore from 'ignore';
import { readIfPresent } from '../platform/files.js';
import type { GitConfig } from './config.js';
import { type CommitPair, diffCommits, type TreeChange } from './diff.js';
import type { Entry } from './objects/entry.js';
import { mapSmallBlobs } from './objects/objects.js';
import { IGNORE_FILE, parentOf, type RawPath, toText } from './paths.js';
import type { Repository } from './stores.js';

export interface Matcher {
  ignores(path: string): boolean;
}

const LARGEST_RULE_FILE = 1024 * 1024;

export function matcherOf(patterns: readonly string[]): Matcher {
  return ignore({ ignoreCase: false, allowRelativePaths: true }).add(patterns);
}

/** The last pattern that matches a path decides, so a repeated pattern counts in its last place. */
export function addPatterns(earlier: readonly string[], added: readonly string[] = []): string[] {
  return [...earlier.filter((pattern) => !added.includes(pattern)), ...added];
}

/** The gitignore pattern that matches this one path. */
export function exactPattern(path: string): string {
  return `/${path.replace(/[\\*?[\]]| $/g, '\\$&').replace(/[\r\n]/g, '?')}`;
}

/** The patterns of these ignore files, as one file at the root would state them. */
export async function readPatterns(repo: Repository, files: ReadonlyMap<RawPath, Entry | null>): Promise<string[]> {
  const oids = [...files.values()].flatMap((entry) => entry?.oid ?? []);
  const texts = await mapSmallBlobs(repo, oids, LARGEST_RULE_FILE, String);
  // Outermost first, because the last pattern that matches decides.
  const sorted = [...files].sort(([one], [other]) => one.length - other.length);
  return sorted.flatMap(([path, entry]) =>
    patternsIn(texts.get(entry?.oid ?? '')).map((pattern) => moveToRoot(pattern, parentOf(path))),
  );
}

/** The patterns that no tree holds: the user's own for all repositories, and this repository's info/exclude. */
export function readOuterPatterns(repo: Repository, config: GitConfig): string[] {
  return config.ignoreFiles(repo).flatMap((path) => patternsIn(readIfPresent(path)));
}

/** For each pair of commits, the ignore files that differ between them. */
export function diffIgnoreFiles(repo: Repository, pairs: readonly CommitPair[]): Promise<TreeChange[][]> {
  return diffCommits(repo, pairs, ['--', `:(top,glob)**/${IGNORE_FILE}`]);
}

function patternsIn(text: string = ''): string[] {
  return text
    .replace(/^\ufeff/, '')
    .split(/\r?\n/)
    .filter((line) => line.trim() && !line.startsWith('#'));
}

function moveToRoot(pattern: string, folder: RawPath): string {
  if (folder === '') return pattern;
  const [, negation, rest = ''] = /^(!?)(.*)$/s.exec(pattern) ?? [];
  const isAnchored = rest.trimEnd().slice(0, -1).includes('/');
  return `${negation}${exactPattern(toText(folder))}/${isAnchored ? rest.replace(/^\//, '') : `**/${rest}`}`;
}
