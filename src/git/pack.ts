// One thread and a bounded window, because this runs beside the user's work. A pack is flushed before its sources go.

import { join } from 'node:path';
import type { ConfigOverrides } from './git.js';
import { alternates } from './git.js';
import { oneALine } from './objects.js';
import type { Repository } from './repository.js';

const PACKING: ConfigOverrides = {
  'pack.threads': '1',
  'pack.windowMemory': '256m',
  'pack.packSizeLimit': '0',
  'pack.useBitmaps': 'false',
  'core.fsync': 'pack,pack-metadata',
};

/** Writes a pack into the store `into`, of the objects or revisions in `lines`. Returns its name, if there were any. */
export async function writePack(
  repo: Repository,
  into: string,
  lines: readonly string[],
  flags: readonly string[] = [],
): Promise<string | undefined> {
  const args = ['pack-objects', '--quiet', '--non-empty', '--delta-base-offset', ...flags, join(into, 'pack/pack')];
  // git starts the pack in its own store, and cannot move it from there to another file system.
  const git =
    into === repo.objects
      ? repo.git
      : repo.git.withVariables({ GIT_OBJECT_DIRECTORY: into, ...alternates(repo.objects) });
  const hash = await git.text(args, { stdin: lines.length > 0 ? oneALine(lines) : '', config: PACKING });
  return hash ? `pack-${hash}` : undefined;
}

/** The objects that these commits reach and no ref does, and perhaps some that one does. */
export function listCandidates(repo: Repository, commits: readonly string[]): Promise<string[]> {
  const args = ['rev-list', '--objects', '--no-object-names', '--missing=allow-any', '--stdin', '--not', '--all'];
  return repo.git.lines(args, { stdin: oneALine(commits) });
}

/** The commits that no ref or reflog reaches, such as a dropped stash. */
export async function listLostCommits(repo: Repository): Promise<string[]> {
  const args = [
    'cat-file',
    '--batch-all-objects',
    '--unordered',
    '--buffer',
    '--batch-check=%(objecttype) %(objectname)',
  ];
  const commits = (await repo.git.run(args)).stdout.toString('latin1').match(/(?<=^commit )\w+/gm) ?? [];
  return repo.git.lines(['rev-list', '--ignore-missing', '--stdin', '--not', '--all', '--reflog'], {
    stdin: oneALine(commits),
  });
}

/** Those of the objects that no ref, reflog or index of any work tree reaches, nor one of the `kept` commits. */
export async function findUnreachable(
  repo: Repository,
  oids: readonly string[],
  kept: readonly string[],
): Promise<Set<string>> {
  const args = [
    'rev-list',
    '--objects',
    '--no-object-names',
    '--missing=allow-any',
    '--all',
    '--reflog',
    '--indexed-objects',
    '--stdin',
  ];
  const { stdout } = await repo.git.run(args, { stdin: oneALine(kept), env: { GIT_NO_REPLACE_OBJECTS: '1' } });
  const unreachable = new Set(oids);
  // Line by line, so that a large repository's list is never in memory as strings.
  for (let start = 0, end = stdout.indexOf('\n'); end !== -1; start = end + 1, end = stdout.indexOf('\n', start)) {
    unreachable.delete(stdout.toString('latin1', start, end));
  }
  return unreachable;
}
