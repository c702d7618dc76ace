import type { Repository } from '../stores.js';
import { oneALine } from './objects.js';

/** The objects that `git fsck` finds missing or corrupt. It reads every object, and so has no deadline. */
export async function findDamagedObjects(repo: Repository): Promise<{ oids: Set<string>; fatal: string | undefined }> {
  const args = ['fsck', '--no-dangling', '--no-reflogs', '--no-progress'];
  const { stdout, stderr } = await repo.git.with({ timeoutMs: 0 }).run(args, { allow: 'any' });
  const lines = `${stdout}${stderr}`.split('\n').filter((line) => /^(missing |error: |fatal: )/.test(line));
  // An object is named by its id, or by its file.
  const oids = lines.flatMap((line) =>
    [...line.matchAll(/\b([0-9a-f]{2})\/?([0-9a-f]{62}|[0-9a-f]{38})\b/g)].map(([, start, rest]) => `${start}${rest}`),
  );
  return { oids: new Set(oids), fatal: lines.find((line) => line.startsWith('fatal: ')) };
}

/** Whether all that these objects reach is there, short of what the refs reach already. */
export function isComplete(
  repo: Repository,
  oids: readonly string[],
  options: { isPartial: boolean },
): Promise<boolean> {
  return hasAllOf(repo, oids, options, ['--not', '--all']);
}

/** Whether all that these objects reach is there. */
export async function hasAllOf(
  repo: Repository,
  oids: readonly string[],
  { isPartial }: { isPartial: boolean },
  limits: readonly string[] = [],
): Promise<boolean> {
  if (oids.length === 0) return true;
  const args = [
    'rev-list',
    '--objects',
    '--quiet',
    ...(isPartial ? ['--missing=allow-any'] : []),
    '--stdin',
    ...limits,
  ];
  return (await repo.git.run(args, { stdin: oneALine(oids), allow: 'any' })).exitCode === 0;
}

/** All that these commits reach and no branch does. Undefined if any of it is missing, unless a partial clone may lack it. */
export async function objectsOfCommits(repo: Repository, commits: readonly string[]): Promise<string[] | undefined> {
  const args = [
    'rev-list',
    '--objects',
    '--no-object-names',
    '--missing=allow-promisor',
    '--stdin',
    '--not',
    '--branches',
  ];
  const { stdout, exitCode } = await repo.git.run(args, { stdin: oneALine(commits), allow: 'any' });
  return exitCode === 0 ? (stdout.toString().match(/\w+/g) ?? []) : undefined;
}

/** The objects in these trees and not in the `less` ones, missing ones too, each with a path. Undefined if git cannot read them. */
export async function objectsIn(
  repo: Repository,
  trees: readonly string[],
  less: readonly string[] = [],
): Promise<Map<string, string> | undefined> {
  const args = ['rev-list', '--objects', '--missing=print', '--stdin'];
  const stdin = oneALine([...less.map((tree) => `^${tree}`), ...trees]);
  const { stdout, exitCode } = await repo.git.run(args, { stdin, allow: 'any' });
  const rows = [...stdout.toString().matchAll(/^\??([0-9a-f]{40,}) ?(.*)$/gm)];
  return exitCode === 0 ? new Map(rows.map(([, oid = '', path = '']) => [oid, path])) : undefined;
}
