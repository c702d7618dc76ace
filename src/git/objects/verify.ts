import type { Repository } from '../stores.js';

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
