import { findFaulty } from '../../support/lists.js';
import { isPartial } from '../mirror.js';
import type { Repository } from '../stores.js';
import { makeObject, mapSmallBlobs, sizesOf } from './objects.js';

export interface DamagedObjects {
  oids: Set<string>;
  /** The commits that have a missing or corrupt parent. */
  orphans: string[];
  fatal: string | undefined;
}

const LARGEST_READ_BACK = 128 * 1024 * 1024;

/** The objects that `git fsck` finds missing or corrupt. It reads every object, and so has no deadline. */
export async function findDamagedObjects(repo: Repository): Promise<DamagedObjects> {
  const args = ['fsck', '--no-dangling', '--no-reflogs', '--no-progress'];
  // A vault has no remote in its config, so git would report as missing every object that a partial clone has never
  // fetched.
  const config = repo.root === repo.gitDir && isPartial(repo) ? { 'remote.gitbak.promisor': 'true' } : undefined;
  const { stdout, stderr } = await repo.git.with({ timeoutMs: 0 }).run(args, { allow: 'any', config });
  const lines = `${stdout}${stderr}`.split('\n').filter((line) => /^(missing |error: |fatal: )/.test(line));
  // An object is named by its id, or by its file.
  const oids = lines.flatMap((line) =>
    [...line.matchAll(/\b([0-9a-f]{2})\/?([0-9a-f]{62}|[0-9a-f]{38})\b/g)].map(([, start, rest]) => `${start}${rest}`),
  );
  const orphans = [...stdout.toString().matchAll(/^broken link from +commit (\w+)\s+to +commit /gm)].flatMap(
    ([, oid]) => oid ?? [],
  );
  return { oids: new Set(oids), orphans, fatal: lines.find((line) => line.startsWith('fatal: ')) };
}

/** The blobs among these that are missing, or that git does not give back whole. Very large ones are not read. */
export async function findUnsoundBlobs(repo: Repository, oids: readonly string[]): Promise<Set<string>> {
  const whole = await findWholeBlobs(repo, oids);
  const doubtful = oids.filter((oid) => !whole.has(oid));
  const sizes = await sizesOf(repo, doubtful, { onlyToRead: true });
  return new Set(doubtful.filter((oid) => (sizes.get(oid) ?? 0) <= LARGEST_READ_BACK));
}

/** The blobs among these that git gives back whole. */
export async function findWholeBlobs(repo: Repository, oids: readonly string[]): Promise<Set<string>> {
  const whole = new Set<string>();
  const idOf = (content: Buffer): string => makeObject(repo, 'blob', content).oid;
  // git gives up at the first corrupt object.
  await findFaulty(oids, async (some) => {
    const ids = await mapSmallBlobs(repo, some, LARGEST_READ_BACK, idOf).catch(() => undefined);
    for (const [oid, id] of ids ?? []) if (id === oid) whole.add(oid);
    return ids;
  });
  return whole;
}
