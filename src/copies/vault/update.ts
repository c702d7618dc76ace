// Brings a vault up to date. Objects come first and refs last, and nothing that the clone has lost is taken from it.

import { isDeepStrictEqual } from 'node:util';
import { objectsToKeep } from '../../checkpoint/events/log.js';
import { ATTIC_REFS, CHECKPOINT_REFS, HELD_REFS, KEPT_REFS, PRIVATE_REFS } from '../../checkpoint/store/format.js';
import { presentState } from '../../checkpoint/store/history.js';
import { writeManyRefs, writePackedRefs } from '../../checkpoint/store/ref-writes.js';
import { findRewritten } from '../../checkpoint/store/rewritten.js';
import { seeingClone, withoutVault } from '../../git/bare.js';
import { isWhole, lastingEntries, placeOfClone, siblingsOf } from '../../git/git-dir.js';
import { keepSettings, linkLargeFiles, withKeptSettings } from '../../git/mirror.js';
import { sizesOf } from '../../git/objects/objects.js';
import { autostashOf, markedOperation } from '../../git/operation.js';
import { pointHeadAt } from '../../git/refs/branch.js';
import { clearRefLock, filesOfRefs } from '../../git/refs/ref-files.js';
import { listAllRefs, listRefs, REMOTE_REFS, type RefUpdate, STASH_REF } from '../../git/refs/refs.js';
import { readStash } from '../../git/refs/stash.js';
import type { Clone, Vault } from '../../git/stores.js';
import { listIfPresent } from '../../platform/files.js';
import { stateOf, VaultState } from '../../state/state.js';
import { repositoryError } from '../../support/errors.js';
import { shortHash } from '../../support/hash.js';
import { pluck } from '../../support/lists.js';
import { plural } from '../../support/text.js';
import { DAY, MINUTE } from '../../support/units.js';
import { findDamageSigns, listBoth } from './damage.js';
import { followDeepening, linkRefs } from './link.js';
import { updateRecord } from './list.js';

const ATTIC_MS = 30 * DAY;
// Past this many, refs are packed: a file for each ref would take more room than the objects, and slow every listing.
const MANY_REFS = 100;

/** Runs `work` while no other process changes the refs of the clone's vault. */
async function holdingVault<T>({ vault }: Clone, work: () => Promise<T>): Promise<T> {
  return vault && isWhole(vault) ? new VaultState(vault.root).lock.holding(2 * MINUTE, work) : work();
}

/** `logged` is the same clone, as the object that has its log of events cached. */
export function updateVault(repo: Clone, vault: Vault, logged: Clone = repo): Promise<void> {
  return holdingVault(repo, () => update(repo, vault, logged));
}

async function update(repo: Clone, vault: Vault, logged: Clone): Promise<void> {
  const clone = withoutVault(repo);
  const record = new VaultState(vault.root).record.read();
  const [entries, main] = [lastingEntries(clone).length, siblingsOf(clone)[0] ?? clone];
  const listing = await listBoth(clone, vault);
  const { wanted, present, head } = listing;
  const stashed = wanted.has(STASH_REF) ? await readStash(clone, wanted.get(STASH_REF)) : [];
  const stash = [...autostashOf(main), ...stashed];
  for (const commit of [...stash.map((entry) => entry.commit), (!head.branch && head.commit) || []].flat())
    wanted.set(HELD_REFS + commit, commit);

  await addKept(repo, objectsToKeep(logged, wanted), wanted, present);
  for (const [ref, oid] of await findRewritten(repo, wanted, present, CHECKPOINT_REFS)) wanted.set(ref, oid);
  await linkLargeFiles(clone, vault);
  const signs = findDamageSigns(logged, vault, listing);
  const differing = [...wanted].filter(([ref, oid]) => present.get(ref) !== oid && !signs.rolledBack.has(ref));
  const changed = await linkRefs(repo, vault, differing, new Set(present.values()), record);
  const absent = [...present].filter(
    ([ref]) => !wanted.has(ref) && !ref.startsWith(ATTIC_REFS) && !ref.startsWith(PRIVATE_REFS),
  );
  const isCheckpoint = ([ref]: [string, string]): boolean => ref.startsWith(CHECKPOINT_REFS);
  const absentOwn = [...present].filter(([ref]) => ref.startsWith(PRIVATE_REFS)).concat(absent.filter(isCheckpoint));
  // A missing checkpoint or current branch means damage, so the other missing refs are kept too.
  const isDamaged =
    signs.isDamaged ||
    (!record?.isHidden && absent.some(isCheckpoint)) ||
    !isWhole(clone) ||
    lastingEntries(clone).length < entries;

  const toAttic = (ref: string, oid: string): RefUpdate => ({
    ref: `${ATTIC_REFS}${Date.now()}/${ref.slice('refs/'.length)}`,
    from: null,
    to: oid,
  });
  const deleted = isDamaged ? [] : absent.filter((each) => !isCheckpoint(each));
  const expired = isDamaged
    ? []
    : [...present].filter(
        ([ref]) =>
          ref.startsWith(ATTIC_REFS) && Date.now() - Number.parseInt(ref.slice(ATTIC_REFS.length), 10) > ATTIC_MS,
      );
  // Delete in a separate transaction, because a new branch `a/b` may need the place of a deleted `a`.
  await write(vault, [
    ...deleted.flatMap(([ref, oid]) =>
      ref.startsWith(REMOTE_REFS) || ref.startsWith(KEPT_REFS) ? [] : toAttic(ref, oid),
    ),
    ...[...deleted, ...expired].map(([ref, oid]) => ({ ref, from: oid, to: null })),
  ]);
  await write(
    vault,
    changed.flatMap(([ref, oid]) => {
      const from = present.get(ref) ?? null;
      return [...(from && isCheckpoint([ref, oid]) ? [toAttic(ref, from)] : []), { ref, from, to: oid }];
    }),
  );
  const loose = [CHECKPOINT_REFS, PRIVATE_REFS].flatMap((prefix) => filesOfRefs(vault, prefix).flatMap(listIfPresent));
  if (Math.max(changed.length, loose.length) > MANY_REFS) await writePackedRefs(vault);

  const isDeeper = await followDeepening(clone, vault);
  const state = presentState(main);
  const isWritten = (commit: string | null): boolean =>
    !commit || [...present.values()].includes(commit) || changed.some(([, oid]) => oid === commit);
  const hasNewState = !isDamaged && keepState(clone, vault);
  // Once the clone has moved 0.2.0's `seen.json` into its history, remove the vault's copy, which would look new.
  if (!isDamaged && !stateOf(main).oldSeen.exists) stateOf(withKeptSettings(vault)).oldSeen.remove();
  const ownStamp = record?.hasOwnContent && !isDamaged ? await stampClone(clone, absentOwn) : record?.ownStamp;
  const isNews =
    hasNewState ||
    isDeeper ||
    changed.length + deleted.length > 0 ||
    ownStamp !== record?.ownStamp ||
    !isDeepStrictEqual([head, stash], [record?.head, record?.stash]);
  await updateRecord(vault.root, ({ unsentSince }) => ({
    ...placeOfClone(clone),
    unsentSince: unsentSince ?? (isNews ? Date.now() : undefined),
    updatedAt: Date.now(),
    isGoing: isDamaged || !isWhole(clone),
    operation: markedOperation(main),
    ...signs.noted,
    // A ref that was not copied would pass for rolled back.
    ...(changed.length < differing.length && { packedStamp: undefined }),
    ownStamp,
    ...((!isDamaged || changed.some(isCheckpoint)) && { isClean: !!state?.isClean }),
    ...(!signs.hasLostHead && isWritten(head.commit) && { head }),
    ...((!isDamaged || stash.length > 0) && { stash }),
  }));
  if (head.branch && head.branch !== record?.head.branch) await pointHeadAt(vault, head, head);
  const isOfClone = ([ref]: [string, string]): boolean => !ref.startsWith(KEPT_REFS);
  const lacking = differing.filter(isOfClone).length - changed.filter(isOfClone).length;
  if (lacking > 0)
    throw repositoryError(
      `the clone lacks objects of ${plural(lacking, 'ref')}, so those were not copied`,
      'run: gitbak check',
    );
}

/** Stores a hash of the vault's own refs in the clone, so that an older copy of the clone can be told from it. */
async function stampClone(clone: Clone, refs: readonly [string, string][]): Promise<string> {
  const ownStamp = shortHash(pluck(refs, 1).join());
  const file = stateOf(clone).vault;
  const link = file.read();
  if (link && link.ownStamp !== ownStamp) await file.update((known) => ({ ...(known ?? link), ownStamp }));
  return ownStamp;
}

/** Adds a ref to `wanted` for each object to keep, unless git deleted it before the vault could link it. */
async function addKept(
  repo: Clone,
  oids: readonly string[],
  wanted: Map<string, string>,
  present: ReadonlyMap<string, string>,
): Promise<void> {
  const stored = await sizesOf(
    repo,
    oids.filter((oid) => !present.has(KEPT_REFS + oid)),
  );
  for (const oid of oids) if (present.has(KEPT_REFS + oid) || stored.has(oid)) wanted.set(KEPT_REFS + oid, oid);
}

/** An event's file never changes, so only the new ones are copied. */
function keepState(clone: Clone, vault: Vault): boolean {
  const [{ events }, copies] = [stateOf(clone), stateOf(withKeptSettings(vault)).events];
  const [numbers, copied] = [new Set(events.numbers()), new Set(copies.numbers())];
  const added = [...numbers].flatMap((number) => (copied.has(number) ? [] : events.of(number).path));
  for (const number of copied) if (!numbers.has(number)) copies.of(number).remove();
  return keepSettings(clone, vault, [...added, ...stateOf(clone).worthKeeping()]);
}

async function write(vault: Vault, updates: readonly RefUpdate[]): Promise<void> {
  await writeManyRefs(vault, 'gitbak: update', updates).catch((error: unknown) => {
    // Only gitbak writes to a vault, so a ref lock that has stayed is from a killed gitbak. Clear it, so that the
    // next update works.
    for (const { ref } of updates) clearRefLock(vault, ref);
    throw error;
  });
}

/** Moves or deletes refs in the clone and in its vault alike. `targetOf` gives undefined for a ref that stays. */
export function moveCheckpointRefs(
  repo: Clone,
  reason: string,
  targetOf: (ref: string, oid: string) => string | null | undefined,
): Promise<void> {
  return holdingVault(repo, async () => {
    // The vault first: after a kill, a ref that it has and the clone lacks would count as lost.
    for (const place of [...(repo.vault && isWhole(repo.vault) ? [seeingClone(repo.vault, repo)] : []), repo]) {
      const updates = [...(await listAllRefs(place))].flatMap(([ref, from]) => {
        const to = targetOf(ref, from);
        return to === undefined ? [] : { ref, from, to };
      });
      await writeManyRefs(place, reason, updates);
      if (place !== repo && updates.length > 0)
        await updateRecord(place.root, ({ unsentSince = Date.now() }) => ({ unsentSince, updatedAt: Date.now() }));
    }
  });
}

export interface DeletedRef {
  ref: string;
  oid: string;
  at: number;
}

/** The deleted refs that the vault keeps in its attic, oldest first. */
export async function deletedRefs(vault: Vault): Promise<DeletedRef[]> {
  const { refs } = await listRefs(vault, ATTIC_REFS);
  return refs.map(([name, oid]) => ({ ref: name.replace(/^\d+/, 'refs'), oid, at: Number.parseInt(name, 10) }));
}
