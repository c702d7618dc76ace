import { isPartial } from '../mirror.js';
import type { Repository } from '../stores.js';

export interface DamagedObjects {
  oids: Set<string>;
  /** The commits that have a missing or corrupt parent. */
  orphans: string[];
  fatal: string | undefined;
}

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
