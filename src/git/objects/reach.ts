// Which objects a commit or a tree reaches.

import type { CommandResult } from '../../process/types.js';
import { sum } from '../../support/units.js';
import type { RunOptions } from '../git.js';
import type { ObjectStore, Repository } from '../stores.js';
import { oneALine, sizesOnDisk } from './objects.js';

const PRESENT = ['--no-object-names', '--missing=allow-any'];
const ALL_IN_USE = ['--all', '--reflog', '--indexed-objects'];
const UNREPLACED: RunOptions = { env: { GIT_NO_REPLACE_OBJECTS: '1' } };

/** Whether all that these objects reach is there. With `isNews`, what the refs reach already is taken for granted. */
export async function hasAllOf(
  repo: Repository,
  oids: readonly string[],
  { isPartial, isNews }: { isPartial: boolean; isNews?: boolean },
): Promise<boolean> {
  const flags = ['--quiet', ...(isPartial ? ['--missing=allow-any'] : []), ...(isNews ? ['--not', '--all'] : [])];
  return oids.length === 0 || (await listObjects(repo, oids, flags, { allow: 'any' })).exitCode === 0;
}

/**
 * The objects that `commits` reach and the `known` commits do not. Without `known`, the branches count as known.
 * Undefined if an object is missing, unless a partial clone may lack it.
 */
export async function objectsOfCommits(
  repo: Repository,
  commits: readonly string[],
  known?: readonly string[],
): Promise<string[] | undefined> {
  const flags = ['--no-object-names', '--missing=allow-promisor', ...(known ? [] : ['--not', '--branches'])];
  const result = await listObjects(repo, between(known ?? [], commits), flags, { allow: 'any' });
  return result.exitCode === 0 ? wordsOf(result) : undefined;
}

/** Whether the branches of the remotes, as last fetched, hold all of these commits. */
export async function areOnRemotes(repo: Repository, commits: readonly string[]): Promise<boolean> {
  const args = ['rev-list', '--max-count=1', '--stdin', '--not', '--remotes'];
  const { stdout, exitCode } = await repo.git.run(args, { stdin: oneALine(commits), allow: 'any' });
  return exitCode === 0 && stdout.length === 0;
}

/** The objects in these trees and not in the `less` ones, missing ones too, each with a path. Undefined if git cannot read them. */
export async function objectsIn(
  repo: Repository,
  trees: readonly string[],
  less: readonly string[] = [],
): Promise<Map<string, string> | undefined> {
  const { stdout, exitCode } = await listObjects(repo, between(less, trees), ['--missing=print'], { allow: 'any' });
  const rows = [...stdout.toString().matchAll(/^\??([0-9a-f]{40,}) ?(.*)$/gm)];
  return exitCode === 0 ? new Map(rows.map(([, oid = '', path = '']) => [oid, path])) : undefined;
}

/** The bytes on disk of these commits and trees, and of what they hold beyond the `less` trees. Parents do not count. */
export async function sizeOfContent(repo: ObjectStore, oids: string[], less: string[]): Promise<number> {
  const canSum = repo.features.has('rev-list --disk-usage');
  const flags = [...PRESENT, '--no-walk', ...(canSum ? ['--disk-usage'] : [])];
  const words = wordsOf(await listObjects(repo, between(less, oids), flags));
  return canSum ? Number(words[0]) : sum(await sizesOnDisk(repo, words));
}

/** All that a partial clone has of what these objects reach. `pack-objects` would stop at a missing tree. */
export async function listPresent(repo: Repository, oids: readonly string[]): Promise<string[]> {
  return wordsOf(await listObjects(repo, oids, PRESENT));
}

/** The objects that these commits reach and no ref does, and perhaps some that a ref reaches too. */
export async function listCandidates(repo: Repository, commits: readonly string[]): Promise<string[]> {
  return commits.length > 0 ? wordsOf(await listObjects(repo, commits, [...PRESENT, '--not', '--all'])) : [];
}

/** What a partial clone lacks of these commits' own files. A missing tree hides what is below it. */
export async function listMissing(repo: Repository, commits: readonly string[]): Promise<string[]> {
  return commits.length > 0
    ? wordsOf(await listObjects(repo, commits, ['--no-walk', '--missing=print', '--quiet']))
    : [];
}

/**
 * The objects among `oids` that no ref, reflog or index of any work tree reaches. That does not prove that nothing else
 * uses them.
 */
export async function findUnreachable(repo: Repository, oids: readonly string[]): Promise<Set<string>> {
  const { stdout } = await listObjects(repo, [], [...PRESENT, ...ALL_IN_USE], UNREPLACED);
  const unreachable = new Set(oids);
  // Line by line, so that a large repository's list is never in memory as strings.
  for (let start = 0, end = stdout.indexOf('\n'); end !== -1; start = end + 1, end = stdout.indexOf('\n', start))
    unreachable.delete(stdout.toString('latin1', start, end));
  return unreachable;
}

/** The blobs under `bytes` that `tips` reach. Without those: that a ref, reflog or index of any work tree reaches. */
export async function listSmallBlobs(repo: Repository, bytes: number, tips?: readonly string[]): Promise<string[]> {
  const flags = [...PRESENT, `--filter=blob:limit=${bytes}`, ...(tips ? [] : ALL_IN_USE)];
  const { stdout: stdin } = await listObjects(repo, tips ?? [], flags, UNREPLACED);
  const typed = await repo.git.text(['cat-file', '--batch-check=%(objecttype) %(objectname)', '--buffer'], { stdin });
  return typed.match(/(?<=^blob )\w+/gm) ?? [];
}

function listObjects(
  repo: ObjectStore,
  revisions: readonly string[],
  flags: readonly string[],
  options?: RunOptions,
): Promise<CommandResult> {
  return repo.git.run(['rev-list', '--objects', '--stdin', ...flags], { ...options, stdin: oneALine(revisions) });
}

function between(less: readonly string[], trees: readonly string[]): string[] {
  return [...less.map((tree) => `^${tree}`), ...trees];
}

function wordsOf({ stdout }: CommandResult): string[] {
  return stdout.toString().match(/\w+/g) ?? [];
}
