import { mkdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { CHECKPOINT_REFS, checkpointId, checkpointRef, parseId } from '../../checkpoint/store/format.js';
import { writeRefs } from '../../checkpoint/store/ref-writes.js';
import { claimRemoteName } from '../../copies/remote/record.js';
import { adoptVault } from '../../copies/vault/attach.js';
import { type DeletedRef, deletedRefs, isVaultsOwn } from '../../copies/vault/update.js';
import { applySteps } from '../../files/apply.js';
import { remarksOf } from '../../files/copy.js';
import { findUnwritable } from '../../files/names.js';
import { findObstacle } from '../../files/steps.js';
import { attachVault } from '../../git/bare.js';
import { GitConfig } from '../../git/config.js';
import { checkOutFiles } from '../../git/index/scratch-index.js';
import { copyShallowList, initFromSettings, isPartial, linkLargeFiles, markPromisor } from '../../git/mirror.js';
import { sizesOf } from '../../git/objects/objects.js';
import { writePack } from '../../git/objects/pack.js';
import { GIT_FOLDER, isAttributesFile, isUnsafePath, isWithin, type RawPath, toText } from '../../git/paths.js';
import { startAt } from '../../git/refs/branch.js';
import { listAllRefs, STASH_REF } from '../../git/refs/refs.js';
import { pushStash } from '../../git/refs/stash.js';
import { forMaintenance, type GitAccess, openRepository } from '../../git/repository.js';
import type { Repository, Vault } from '../../git/stores.js';
import { listIfPresent, removeTree, uniqueName } from '../../platform/files.js';
import { retryWhileHeld } from '../../platform/held.js';
import type { VaultRecord } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { inBatches, pluck } from '../../support/lists.js';
import { MINUTE } from '../../support/units.js';
import { findLastFiles, type LastFiles } from './last-files.js';

/** What came back. */
export interface Brought {
  /** Branches, tags and other refs; entries of the stash; checkpoints. */
  refs: number;
  stash: number;
  checkpoints: number;
  /** Where the files come from, or where to restore them from if a new repository stands there. */
  source: string;
  /** Later checkpoints, which hold the project half deleted. */
  passedOver: string[];
  written: string[];
  /** Files that were not written, because one is there already or its content is not in the vault. */
  left: { path: string; detail: string; isThereAlready?: boolean }[];
}

const THERE_ALREADY = { detail: 'something is there already', isThereAlready: true };
/** Follows the name of a session that was brought into a new repository. */
export const RESCUED = '+rescued';

const LAST_MINUTES_MS = 5 * MINUTE;
const RESCUED_REFS = 'refs/rescued/';

/** What a rescue would bring. */
export async function planRescue(
  vault: Vault,
  record: VaultRecord,
  root: string,
  isBeside: boolean,
): Promise<Brought & { last: LastFiles }> {
  const refs = [...(await listAllRefs(vault)).keys()].filter((ref) => !isVaultsOwn(ref) && ref !== STASH_REF);
  const checkpoints = refs.filter((ref) => ref.startsWith(CHECKPOINT_REFS)).length;
  const last = await findLastFiles(vault, record.head, record.isClean ?? false);
  const paths = isBeside ? [] : [...last.files.keys()];
  const isThere = (path: RawPath): boolean => findObstacle({ root }, path, new Set()) !== undefined;
  return {
    refs: refs.length - checkpoints,
    stash: record.stash.length,
    checkpoints,
    source: last.source,
    passedOver: last.passedOver,
    written: paths.flatMap((path) => (isThere(path) ? [] : toText(path))),
    left: paths.flatMap((path) => (isThere(path) ? { path: toText(path), ...THERE_ALREADY } : [])),
    last,
  };
}

/** Makes the clone anew at `root`, which holds no repository. The vault of a clone that may yet come back stays that clone's. */
export async function rebuild(
  vault: Vault,
  record: VaultRecord,
  root: string,
  last: LastFiles,
  access: GitAccess,
  takesVault: boolean,
): Promise<Pick<Brought, 'written' | 'left'>> {
  mkdirSync(root, { recursive: true });
  // Beside its place, so that an interrupted rescue leaves no half-made repository there, and can be run again.
  const draft = join(root, `.gitbak-rescue-${uniqueName()}`);
  for (const name of listIfPresent(root)) if (name.startsWith('.gitbak-rescue-')) removeTree(join(root, name));
  mkdirSync(draft);
  try {
    await initFromSettings(vault, draft);
    const repo = await openRepository(draft, access);
    // Hidden checkpoints stay hidden, as the rebuilt clone has the same vault.
    const isCopied = (ref: string): boolean =>
      !isVaultsOwn(ref) && ref !== STASH_REF && !(takesVault && record.isHidden && ref.startsWith(CHECKPOINT_REFS));
    const refs = [...(await listAllRefs(vault))].filter(([ref]) => isCopied(ref));
    // If the project went slowly, its branches and tags may have gone first, and been taken for deleted.
    const isLast = ({ ref, at }: DeletedRef): boolean =>
      record.updatedAt - at < LAST_MINUTES_MS && !refs.some(([other]) => isWithin(other, ref) || isWithin(ref, other));
    const goneFirst =
      last.passedOver.length > 0
        ? (await deletedRefs(vault)).filter((each) => !isVaultsOwn(each.ref) && each.ref !== STASH_REF && isLast(each))
        : [];
    await copyRefs(
      vault,
      repo,
      [...new Map([...refs, ...goneFirst.map(({ ref, oid }) => [ref, oid] as const)])],
      [record.head.commit ?? [], pluck(record.stash, 'commit')].flat(),
    );
    for (const { commit, message } of record.stash.toReversed()) await pushStash(repo, commit, message);
    await startAt(repo, record.head);
    attachVault(repo, vault.root);
    const outcome = await writeFiles(repo, root, last);
    retryWhileHeld(() => renameSync(join(draft, GIT_FOLDER), join(root, GIT_FOLDER)));
    const rebuilt = await openRepository(root, access);
    await claimRemoteName(rebuilt, takesVault);
    if (takesVault) await adoptVault(rebuilt, vault.root);
    return outcome;
  } finally {
    removeTree(draft);
  }
}

/** Adds the old checkpoints as sessions of their own, and the old refs under `refs/rescued/`. Gives each new id by its old. */
export async function bringBeside(vault: Vault, record: VaultRecord, repo: Repository): Promise<Map<string, string>> {
  const present = await listAllRefs(repo);
  const refs = [...(await listAllRefs(vault))].filter(([ref]) => !isVaultsOwn(ref) && ref !== STASH_REF);
  const stash = record.stash.map(({ commit }, index): [string, string] => [`refs/stash/${index}`, commit]);
  const nameOf = (ref: string, suffix: string): string => {
    const parsed = ref.startsWith(CHECKPOINT_REFS) ? parseId(ref.slice(CHECKPOINT_REFS.length)) : undefined;
    return parsed
      ? checkpointRef(checkpointId(`${parsed.session}${RESCUED}${suffix}`, parsed.number))
      : ref.replace('refs/', RESCUED_REFS.replace(/\/$/, `${suffix}/`));
  };
  // An earlier rescue of another vault may have taken the names.
  let suffix = '';
  const isTaken = (): boolean =>
    [...refs, ...stash].some(([ref, oid]) => (present.get(nameOf(ref, suffix)) ?? oid) !== oid);
  for (let count = 2; isTaken(); count++) suffix = String(count);
  const renamed = [...refs, ...stash].map(([ref, oid]): [string, string] => [nameOf(ref, suffix), oid]);
  await copyRefs(
    vault,
    repo,
    renamed.filter(([ref]) => !present.has(ref)),
    [],
  );
  const idOf = (ref: string): string => ref.slice(CHECKPOINT_REFS.length);
  return new Map(
    refs.flatMap(([ref]) => (ref.startsWith(CHECKPOINT_REFS) ? [[idOf(ref), idOf(nameOf(ref, suffix))]] : [])),
  );
}

/** Packed anew and not linked, so that no private file comes along. */
async function copyRefs(
  vault: Vault,
  repo: Repository,
  refs: readonly [string, string][],
  more: readonly string[],
): Promise<void> {
  const slow = forMaintenance(vault);
  const made = await writePack(
    slow,
    repo.objects,
    [...refs.map(([, oid]) => oid), ...more],
    ['--revs', ...(isPartial(vault) ? ['--missing=allow-any'] : [])],
  );
  if (made && isPartial(vault)) markPromisor(repo, made);
  copyShallowList(vault, repo);
  await linkLargeFiles(vault, repo);
  for (const batch of inBatches(refs, 2000))
    await writeRefs(
      repo,
      'gitbak: rescue',
      batch.map(([ref, to]) => ({ ref, from: null, to })),
    );
}

async function writeFiles(
  repo: Repository,
  root: string,
  { files }: LastFiles,
): Promise<Pick<Brought, 'written' | 'left'>> {
  const config = await GitConfig.read(repo);
  const left = findUnwritable([...files.keys()], config);
  // A partial clone fetches what it lacks, if its remote can be reached.
  const oids = pluck([...files.values()], 'oid');
  const stored = await sizesOf(repo, oids).catch(() => sizesOf(repo.vault ?? repo, oids));
  const there = new Set<RawPath>();
  for (const [path, { oid }] of files) {
    if (left.has(path)) continue;
    if (isUnsafePath(path) || findObstacle({ root }, path, new Set()) !== undefined) there.add(path);
    else if (!stored.has(oid)) left.set(path, 'its content is not in the vault');
  }
  const steps = [...files].flatMap(([path, to]) => (left.has(path) || there.has(path) ? [] : { path, from: null, to }));
  const state = stateOf(repo);
  await state.withScratchFolder('rescue', async (staging) => {
    const attributes = new Map([...files].filter(([path, { oid }]) => isAttributesFile(path) && stored.has(oid)));
    const scratch = { folder: staging, attributes, index: await state.scratchPath('index') };
    await checkOutFiles(forMaintenance(repo), config, new Map(steps.map(({ path, to }) => [path, to])), scratch);
    for (const [path, why] of applySteps(root, staging, steps, 0n)) left.set(path, why);
  });
  return {
    written: steps.flatMap(({ path }) => (left.has(path) ? [] : toText(path))),
    left: [...remarksOf('', left), ...[...there].map((path) => ({ path: toText(path), ...THERE_ALREADY }))],
  };
}
