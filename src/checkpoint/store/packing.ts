// git's own maintenance counts objects, and so leaves sixty copies of a large file as they are. This goes by bytes.

import { withoutVault } from '../../git/bare.js';
import { siblingsOf } from '../../git/git-dir.js';
import { readCommits } from '../../git/history.js';
import { isIndexLocked } from '../../git/index-file.js';
import { loosePath, removeLooseObject } from '../../git/loose.js';
import {
  listLooseObjects,
  listPacks,
  objectsInPack,
  packStats,
  removePack,
  setPackTime,
} from '../../git/object-files.js';
import { sizesOf } from '../../git/objects.js';
import { findUnreachable, listCandidates, listLostCommits, writePack } from '../../git/pack.js';
import type { Repository } from '../../git/repository.js';
import { stampOf } from '../../platform/files.js';
import { stateOf } from '../../state/state.js';
import { pollUntil } from '../../support/async.js';
import { SECOND, sum } from '../../support/units.js';
import { recognize } from './format.js';

/** Loose objects are packed once the large ones take this much. */
export const PACKED_AT_BYTES: number = 24 * 1024 * 1024;

const LARGE_OBJECT = 128 * 1024;
// New versions join the earlier packs up to this size, so that they are stored as differences from those.
const MOST_BYTES_REPACKED = 256 * 1024 * 1024;
// Less than this is left to `git gc`.
const LEAST_BYTES_RECLAIMED = 1024 * 1024;
const QUIET_WAIT_MS = 10 * SECOND;

/** Moves the large loose objects into a pack. It removes no object. */
export async function packLargeObjects(clone: Repository, leastBytes: number = PACKED_AT_BYTES): Promise<void> {
  const repo = withoutVault(clone);
  const large = listLooseObjects(repo).filter(({ stats }) => stats.size >= LARGE_OBJECT);
  if (large.length === 0 || sum(large.map(({ stats }) => Number(stats.size))) < leastBytes) return;
  await whilePacking(repo, async (own) => {
    let room = MOST_BYTES_REPACKED;
    const joined = own.toReversed().filter((name) => {
      room -= Number(packStats(repo, name)?.size);
      return room >= 0;
    });
    const oids = [...large.map(({ oid }) => oid), ...joined.flatMap((name) => objectsInPack(repo, name))];
    const made = await writePack(repo, repo.objects, oids);
    if (!made) return own;
    for (const name of joined) if (name !== made) removePack(repo, name);
    for (const { oid } of large) removeLooseObject(repo, oid);
    return [...own.filter((name) => !joined.includes(name) && name !== made), made];
  });
}

/**
 * Removes the objects that only these pruned commits had, if they are large. Left in a pack, the next `git gc` would
 * write each of them out whole, and the repository would grow.
 */
export async function reclaimSpace(clone: Repository, pruned: readonly string[]): Promise<void> {
  const repo = withoutVault(clone);
  const commits = [...(await sizesOf(repo, pruned)).keys()];
  if (commits.length === 0) return;
  const sizes = await sizesOf(repo, await listCandidates(repo, commits));
  const isWorthIt = (oids: Iterable<string>): boolean =>
    sum([...oids].map((oid) => sizes.get(oid) ?? 0)) >= LEAST_BYTES_RECLAIMED;
  if (!isWorthIt(sizes.keys())) return;
  await whilePacking(repo, async (own) => {
    // git touches the file of an object that it finds it has already. So whatever is used from here on is seen, and
    // whatever was used before has a ref or an index entry once the commands that are running now have ended.
    const packs = listPacks(repo.objects).flatMap(({ name, isSpecial }) =>
      isSpecial ? [] : { name, stats: packStats(repo, name) },
    );
    const looseStamps = new Map([...sizes.keys()].map((oid) => [oid, stampOf(loosePath(repo, oid))]));
    if (!(await waitUntilQuiet(repo))) return own;
    // The user may yet recover a commit of their own that they have dropped.
    const lost = await readCommits(repo, await listLostCommits(repo));
    const kept = lost.flatMap((commit) => (commit && !recognize(commit) ? commit.oid : []));
    const dead = await findUnreachable(repo, [...sizes.keys()], kept);
    if (!isWorthIt(dead)) return own;

    const replacements = new Map<string, string | undefined>();
    for (const { name, stats } of packs) {
      const oids = objectsInPack(repo, name);
      if (!stats || !oids.some((oid) => dead.has(oid))) continue;
      const made = await writePack(
        repo,
        repo.objects,
        oids.filter((oid) => !dead.has(oid)),
      );
      if (made) setPackTime(repo, made, stats.mtime);
      replacements.set(name, made);
    }
    // A touched pack may have had a dead object put to use, or only a live one. Asking again tells which.
    const isTouched = packs.some(
      ({ name, stats }) => replacements.has(name) && packStats(repo, name)?.mtimeNs !== stats?.mtimeNs,
    );
    const isSafe =
      !isTouched ||
      (isQuiet(repo) && (await findUnreachable(repo, [...dead], kept)).size === dead.size && isQuiet(repo));
    if (!isSafe) return own;
    for (const name of replacements.keys()) removePack(repo, name);
    for (const oid of dead) if (stampOf(loosePath(repo, oid)) === looseStamps.get(oid)) removeLooseObject(repo, oid);
    return own.flatMap((name) => (replacements.has(name) ? (replacements.get(name) ?? []) : name));
  });
}

/** Tells whether a moment came at which no checkpoint or `git add` was under way, in any work tree. */
export function waitUntilQuiet(repo: Repository): Promise<boolean> {
  return pollUntil(
    () => isQuiet(repo),
    (waitedMs) => waitedMs < QUIET_WAIT_MS,
  );
}

function isQuiet(repo: Repository): boolean {
  return siblingsOf(repo).every((each) => !isIndexLocked(each) && !stateOf(each).workLock.holder());
}

/** `work` gets the packs that gitbak has made, oldest first, and returns them as they are afterwards. */
async function whilePacking(repo: Repository, work: (own: string[]) => Promise<string[]>): Promise<void> {
  const { packLock, packs } = stateOf(repo);
  const hold = await packLock.acquire({}, QUIET_WAIT_MS);
  if (!hold) return;
  try {
    const plain = listPacks(repo.objects).flatMap(({ name, isSpecial }) => (isSpecial ? [] : name));
    const names = await work(packs.read()?.names.filter((name) => plain.includes(name)) ?? []);
    await packs.update(() => ({ names }));
  } finally {
    hold.release();
  }
}
