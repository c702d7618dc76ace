// Makes a clone anew from its vault.

import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { CHECKPOINT_REFS, checkpointId, checkpointRef, parseId } from '../../checkpoint/store/format.js';
import { privatePermissions } from '../../checkpoint/store/history.js';
import { writeManyRefs } from '../../checkpoint/store/ref-writes.js';
import { claimRemoteName } from '../../copies/remote/record.js';
import { adoptVault, noteRescuedFrom } from '../../copies/vault/attach.js';
import { applySteps } from '../../files/apply.js';
import { remarksOf } from '../../files/copy.js';
import { findUnwritable } from '../../files/names.js';
import { findObstacle, permissionsOfPrivate } from '../../files/steps.js';
import { readingAlso } from '../../git/bare.js';
import { GitConfig } from '../../git/config.js';
import { isCutOffFrom, moveGitFolder } from '../../git/git-dir.js';
import { checkOutFiles } from '../../git/index/scratch-index.js';
import {
  copyShallowList,
  initFromSettings,
  isPartial,
  linkLargeFiles,
  markPromisor,
  withKeptSettings,
} from '../../git/mirror.js';
import type { Entry } from '../../git/objects/entry.js';
import { isSameEntry } from '../../git/objects/entry.js';
import { pointersWarning } from '../../git/objects/lfs-filter.js';
import { sizesOf } from '../../git/objects/objects.js';
import { writePack } from '../../git/objects/pack.js';
import { hasAllOf, listPresent } from '../../git/objects/reach.js';
import { Trees } from '../../git/objects/tree.js';
import { findDamagedObjects } from '../../git/objects/verify.js';
import type { RawPath } from '../../git/paths.js';
import { isAttributesFile, isUnsafePath, toText } from '../../git/paths.js';
import { enrolWorkTree, startAt } from '../../git/refs/branch.js';
import { readHead } from '../../git/refs/head.js';
import { listAllRefs } from '../../git/refs/refs.js';
import { pushStash } from '../../git/refs/stash.js';
import type { GitAccess } from '../../git/repository.js';
import { forMaintenance, openRepository } from '../../git/repository.js';
import type { Repository, Vault } from '../../git/stores.js';
import { listIfPresent, removeTree, uniqueName } from '../../platform/files.js';
import type { VaultRecord } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { DISK_FULL, repositoryError, toFailure, type Warning } from '../../support/errors.js';
import { findFaulty, pluck } from '../../support/lists.js';
import type { LastFiles } from './last-files.js';
import type { LastGit } from './last-git.js';
import type { Salvage } from './salvage.js';
import { copySalvaged, useEarlierLargeFiles } from './salvage.js';

/** What is to come back. */
export interface Source {
  vault: Vault;
  record: VaultRecord;
  last: LastFiles;
  git: LastGit;
  /** Present if the vault is damaged. */
  salvage: Salvage | undefined;
  /** The paths of the repositories inside that this rescue has no vault of. */
  lacking: string[];
}

export interface Rebuilt {
  written: string[];
  /** Files that were not written, because something is there already or their content is not in the vault. */
  left: { path: string; detail: string; isThereAlready?: boolean }[];
  /** The refs that did not come back, since their objects are damaged. */
  lost: string[];
}

interface SetBack {
  /** The files of Git LFS that came back in an earlier version, each with where that is from. */
  earlier: Map<RawPath, string>;
  /** Names the files of Git LFS that came back as pointers. */
  pointers: Warning | undefined;
}

/** Follows the name of a session that was brought into a new repository. */
export const RESCUED = '+rescued';

const THERE_ALREADY = { detail: 'something is there already', isThereAlready: true };
const RESCUED_REFS = 'refs/rescued/';
const DRAFT = '.gitbak-rescue-';

/** What `rebuild` would do with the files. */
export function planFiles({ last }: Source, root: string): Rebuilt {
  const paths = [...last.files.keys()];
  const there = new Set(paths.filter((path) => findObstacle({ root }, path, new Set()) !== undefined));
  return {
    written: paths.flatMap((path) => (there.has(path) ? [] : toText(path))),
    left: [...there].map((path) => ({ path: toText(path), ...THERE_ALREADY })),
    lost: [],
  };
}

/**
 * `root` must hold no repository. Without `takesVault`, the vault stays with the lost clone, which may yet come back.
 */
export async function rebuild(
  source: Source,
  root: string,
  access: GitAccess,
  takesVault: boolean,
): Promise<Rebuilt & SetBack> {
  const { vault, record, git, salvage } = source;
  mkdirSync(root, { recursive: true });
  // Build the repository in a draft folder, so that an interrupted rescue leaves no half-made `.git` and can run again.
  const draft = join(root, `${DRAFT}${uniqueName()}`);
  for (const name of listIfPresent(root)) if (name.startsWith(DRAFT)) removeTree(join(root, name));
  mkdirSync(draft);
  try {
    await initFromSettings(vault, draft);
    const repo = await openRepository(draft, access);
    // Hidden checkpoints stay hidden, as the rebuilt clone has the same vault.
    const refs = [...git.refs].filter(([ref]) => !(takesVault && record.isHidden && ref.startsWith(CHECKPOINT_REFS)));
    const unnamed = git.stash.map(({ commit }, index): [string, string] => [`stash@{${index}}`, commit]);
    if (git.head.commit) unnamed.push(['HEAD', git.head.commit]);
    if (git.staged) unnamed.push(['the staged versions', git.staged]);
    const linked = git.workTrees.filter((workTree) => isCutOffFrom(workTree, root));
    for (const { id, head, staged } of linked)
      for (const oid of [head.commit, staged]) if (oid) unnamed.push([`part of the work tree ${id}`, oid]);
    const lost = await copyRefs(source, repo, refs, unnamed);
    const hasCome = (oid: string | null | undefined): boolean =>
      unnamed.some(([name, each]) => each === oid && !lost.includes(name));
    for (const { commit, message } of git.stash.toReversed())
      if (hasCome(commit)) await pushStash(repo, commit, message);
    const head = { ...git.head, commit: hasCome(git.head.commit) ? git.head.commit : null };
    const sparse = await startAt(repo, head, hasCome(git.staged) ? git.staged : undefined).catch((error: unknown) => {
      if (!salvage) throw error;
      lost.push('the index');
      return [];
    });
    const outcome = await writeFiles(source, readingAlso(repo, vault), root, sparse);
    moveGitFolder(draft, root);
    const rebuilt = await openRepository(root, access);
    await claimRemoteName(rebuilt, takesVault);
    if (takesVault) await adoptVault(rebuilt, vault.root);
    else await noteRescuedFrom(rebuilt, vault.root, record.private);
    for (const each of linked)
      await relinkWorkTree(rebuilt, each, draft, access).catch(() => lost.push(`the work tree ${each.root}`));
    return { ...outcome, lost };
  } finally {
    removeTree(draft);
  }
}

/** A linked work tree that has outlived its clone gets its HEAD and its index back. No file of it changes. */
async function relinkWorkTree(
  repo: Repository,
  workTree: LastGit['workTrees'][number],
  scratch: string,
  access: GitAccess,
): Promise<void> {
  const { id, root, head, staged } = workTree;
  await enrolWorkTree(repo, join(scratch, id), root, head);
  const linked = await openRepository(root, access);
  await startAt(linked, head, staged && (await hasAllOf(linked, [staged], { isPartial: true })) ? staged : undefined);
}

/** Adds the old checkpoints as sessions of their own, and the old refs under `refs/rescued/`. Gives each new id by its old. */
export async function bringBeside(
  source: Source,
  repo: Repository,
): Promise<{ ids: Map<string, string>; lost: string[] }> {
  const present = await listAllRefs(repo);
  const refs = [...source.git.refs];
  const stash = source.git.stash.map(({ commit }, index): [string, string] => [`refs/stash/${index}`, commit]);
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
  const lost = await copyRefs(
    source,
    repo,
    renamed.filter(([ref]) => !present.has(ref)),
    [],
  );
  const idOf = (ref: string): string => ref.slice(CHECKPOINT_REFS.length);
  const checkpoints = pluck(refs, 0).filter((ref) => ref.startsWith(CHECKPOINT_REFS));
  return { ids: new Map(checkpoints.map((ref) => [idOf(ref), idOf(nameOf(ref, suffix))])), lost };
}

/**
 * Copies the objects, writes the refs, and returns the names of those that are lost. The `unnamed` commits and trees
 * get no ref. Objects are packed anew and not linked, so that no private file comes along.
 */
async function copyRefs(
  { vault, salvage }: Source,
  repo: Repository,
  refs: readonly [string, string][],
  unnamed: readonly [string, string][],
): Promise<string[]> {
  const all = [...refs, ...unnamed];
  const pack = async (tips: string[]): Promise<string | undefined> =>
    isPartial(vault)
      ? writePack(forMaintenance(vault), repo.objects, await listPresent(forMaintenance(vault), tips))
      : writePack(forMaintenance(vault), repo.objects, tips, ['--revs']);
  const { made, lost } = salvage
    ? await copySalvaged(salvage, repo, all)
    : { made: await pack(pluck(all, 1)), lost: [] as string[] };
  if (made && isPartial(vault)) markPromisor(repo, made);
  copyShallowList(vault, repo);
  await linkLargeFiles(vault, repo);
  const updates = refs.flatMap(([ref, to]) => (lost.includes(ref) ? [] : { ref, from: null, to }));
  await writeManyRefs(repo, 'gitbak: rescue', updates);
  return lost;
}

async function writeFiles(
  { vault, last, salvage }: Source,
  repo: Repository,
  root: string,
  sparse: readonly RawPath[],
): Promise<Omit<Rebuilt, 'lost'> & SetBack> {
  const config = await GitConfig.read(repo);
  const files = new Map(last.files);
  const trees = new Trees(vault);
  const { commit } = await readHead(repo);
  const committed = sparse.length > 0 ? await trees.lookUp(await trees.ofCommit(commit), sparse) : [];
  for (const [path, entry] of committed) if (isSameEntry(files.get(path), entry)) files.delete(path);
  const left = findUnwritable([...files.keys()], config);
  // A partial clone fetches what it lacks, if its remote can be reached.
  const oids = pluck([...files.values()], 'oid').filter((oid) => !salvage?.damaged.has(oid));
  const stored = await sizesOf(repo, oids).catch(() => sizesOf(vault, oids));
  // The objects of a hidden checkpoint are not packed, so their damage shows only here.
  if (!salvage && !isPartial(vault) && oids.some((oid) => !stored.has(oid)))
    throw repositoryError('the vault lacks the content of some files');
  const there = new Set<RawPath>();
  for (const [path, { oid }] of files) {
    if (left.has(path)) continue;
    if (isUnsafePath(path) || findObstacle({ root }, path, new Set()) !== undefined) there.add(path);
    else if (!stored.has(oid)) left.set(path, `its content is ${salvage ? 'damaged' : 'not'} in the vault`);
  }
  const known = privatePermissions(withKeptSettings(vault));
  const permissionsOf = (path: RawPath, entry: Entry): number | undefined =>
    last.privates.has(path) ? permissionsOfPrivate(entry, known.get(path)) : undefined;
  const steps = [...files].flatMap(([path, to]) =>
    left.has(path) || there.has(path) ? [] : { path, from: null, to, permissions: permissionsOf(path, to) },
  );
  const state = stateOf(repo);
  const attributes = new Map([...files].filter(([path, { oid }]) => isAttributesFile(path) && stored.has(oid)));
  const large = new Set<RawPath>();
  const write = (some: Readonly<typeof steps>): Promise<boolean> =>
    state.withScratchFolder('rescue', async (folder) => {
      const scratch = { folder, attributes, index: await state.scratchPath('index') };
      const filled = await checkOutFiles(
        { ...forMaintenance(repo), vault },
        config,
        new Map([...attributes, ...some.map(({ path, to }) => [path, to] as const)]),
        scratch,
      );
      for (const path of filled) large.add(path);
      for (const [path, why] of applySteps(root, folder, some, 0n)) left.set(path, why);
      return true;
    });
  const findFailing = (some: typeof steps): Promise<typeof steps> =>
    findFaulty(some, (part) => write(part).catch(() => false));
  const earlier = new Map<RawPath, string>();
  await write(steps).catch(async (error: unknown) => {
    const isDamaged = !salvage && (await findDamagedObjects(vault)).oids.size > 0;
    if (isDamaged || DISK_FULL.test(toFailure(error).message)) throw error;
    // One filter that fails, as for a lost file of Git LFS, must not hold back the other files.
    const failing = await findFailing(steps);
    const paths = pluck(failing, 'path');
    const inHead = await trees
      .ofCommit(commit)
      .then((tree) => trees.lookUp(tree, paths))
      .catch(() => new Map());
    const sources = await useEarlierLargeFiles(vault, { ...last, files }, paths, inHead);
    for (const step of failing) {
      const { path } = step;
      const id = sources.get(path);
      if (id && (await findFailing([{ ...step, to: files.get(path) as Entry }])).length === 0) earlier.set(path, id);
      else left.set(path, 'its filter failed, as that of Git LFS does if the content is lost or damaged');
    }
  });
  return {
    earlier,
    pointers: pointersWarning(
      root,
      [...large].filter((path) => !left.has(path)),
    ),
    written: steps.flatMap(({ path }) => (left.has(path) ? [] : toText(path))),
    left: [...remarksOf('', left), ...[...there].map((path) => ({ path: toText(path), ...THERE_ALREADY }))],
  };
}
