import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import type { BrokenRef } from '../checkpoint/store/broken-refs.js';
import { findBrokenRefs, mendBrokenRefs } from '../checkpoint/store/broken-refs.js';
import { baseTreesOf } from '../checkpoint/store/disk-usage.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { isCommitId } from '../checkpoint/store/format.js';
import { putBackFromVault } from '../copies/vault/put-back.js';
import { kindOnDisk } from '../files/steps.js';
import { seeingClone, storingApart, withoutVault } from '../git/bare.js';
import { GitConfig } from '../git/config.js';
import type { TreeChange } from '../git/diff.js';
import { diffTrees } from '../git/diff.js';
import type { Hashed } from '../git/index/scratch-index.js';
import { hashFiles } from '../git/index/scratch-index.js';
import { linkObjects } from '../git/mirror.js';
import { hasLargeFiles, isDanglingPointer, LARGEST_POINTER } from '../git/objects/lfs.js';
import { loosePath, removeLooseObject } from '../git/objects/loose.js';
import { readSmallBlobs, sizesOf } from '../git/objects/objects.js';
import { Trees } from '../git/objects/tree.js';
import { findDamagedObjects, objectsIn } from '../git/objects/verify.js';
import type { RawPath } from '../git/paths.js';
import { toText } from '../git/paths.js';
import type { Clone } from '../git/stores.js';
import { ensureFolder, replaceFile } from '../platform/files.js';
import type { RepoOptions } from '../project/project.js';
import { Project } from '../project/project.js';
import { stateOf } from '../state/state.js';
import { GitbakError, toFailure } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { Timeline } from '../timeline/timeline.js';

export interface CheckOptions extends RepoOptions {
  /** Only tell what would be mended. */
  dryRun?: boolean;
  /** Mend none but the refs with these names, such as those that a dry run showed. */
  only?: readonly string[];
}

export interface CheckResult {
  /** How many were verified: those of every work tree, and fetched ones. */
  checkpoints: number;
  /** Those that cannot be restored whole. They stay, since their other files can be. */
  damaged: { id: string; paths: string[]; detail: string }[];
  /** Those that name a repository inside which has been moved or removed. Absent if there are none. */
  incomplete?: { id: string; path: string }[];
  /** Files whose damaged content is still in the work tree. Unless this is a dry run, it has been stored again. */
  healed: string[];
  /** Refs that break `git fetch`. Unless this is a dry run, they have been removed. */
  broken: BrokenRef[];
  /** The checkpoints that were made of broken refs whose commits no checkpoint had. */
  recovered: string[];
  /** The checkpoints that the clone has lost, in whole or in part. Unless this is a dry run, the vault has put them back. */
  fromVault: string[];
  dryRun: boolean;
}

/** In one tree of a checkpoint. */
interface Damage {
  id: string;
  tree: string;
  isInVaultOnly: boolean;
  files: TreeChange[];
}

/** Verifies that every checkpoint can be restored, and mends the broken refs among them. */
export async function check(options: CheckOptions): Promise<CheckResult> {
  return checkWithInner(await Timeline.read(await Project.open(options)), options);
}

/** A checkpoint is whole only if those that it names in the repositories inside are. */
async function checkWithInner(timeline: Timeline, options: CheckOptions): Promise<CheckResult> {
  const { project, catalog } = timeline;
  const result = await checkOwn(project, options);
  const checkpoints = project.settings.nested ? await catalog.load(catalog.ownRefs()) : [];
  const own = checkpoints.filter(({ workTree }) => workTree === project.repo.workTreeId);
  const named = own.flatMap(({ id, nested = [] }) =>
    nested.flatMap((state) => (isCommitId(state.id) ? [] : { id, state })),
  );
  for (const path of new Set([...project.nested.submodules().map(toText), ...named.map(({ state }) => state.path)])) {
    const users = named.filter(({ state }) => state.path === path);
    const addDamage = (id: string, paths: string[], detail: string): void => {
      const known = result.damaged.find((each) => each.id === id);
      if (known) known.paths.push(...paths);
      else result.damaged.push({ id, paths, detail });
    };
    try {
      const inner = await checkWithInner(await timeline.inner(path), options);
      const moments = await timeline.momentsInside(
        path,
        users.map(({ state }) => state),
      );
      for (const [index, { id, state }] of users.entries()) {
        const damage = inner.damaged.find((each) => each.id === state.id);
        if (!moments[index]) addDamage(id, [`${path}/`], 'the repository inside lacks its part');
        else if (damage)
          addDamage(
            id,
            (damage.paths.length > 0 ? damage.paths : ['']).map((each) => `${path}/${each}`),
            damage.detail,
          );
      }
      for (const { id } of inner.damaged.filter((each) => !users.some(({ state }) => state.id === each.id)))
        project.warn({
          message: `in ${quoted(path)}, checkpoint ${id} is damaged`,
          hint: 'run gitbak check in that folder',
        });
      result.healed.push(...inner.healed.map((each) => `${path}/${each}`));
      result.broken.push(...inner.broken);
      for (const key of ['recovered', 'fromVault'] as const)
        result[key].push(...inner[key].map((id) => `${id} in ${path}`));
    } catch (error) {
      const { message, code } = toFailure(error);
      project.warn({ message: `${quoted(path)} is not checked: ${message}` });
      if (code === 'no-repository')
        result.incomplete = [...(result.incomplete ?? []), ...users.map(({ id }) => ({ id, path }))];
      else for (const { id } of users) addDamage(id, [`${path}/`], message);
    }
  }
  return result;
}

async function checkOwn(project: Project, options: CheckOptions): Promise<CheckResult> {
  const { dryRun = false, only } = options;
  const { repo } = project;
  const { broken, recovered, fromVault } = await project.change(async () => {
    const fromVault = await putBackFromVault(repo, dryRun);
    const catalog = await project.catalog();
    const found = (await findBrokenRefs(repo, catalog)).filter(({ name }) => only?.includes(name) ?? true);
    return {
      fromVault,
      broken: found,
      recovered: dryRun || found.length === 0 ? [] : await mendBrokenRefs(repo, catalog, found),
    };
  }, options);

  const catalog = await project.catalog();
  catalog.refuseIfIncomplete();
  const checkpoints = await catalog.load(catalog.allRefs());
  const [inClone, inVault] = [
    await findDamagedObjects(withoutVault(repo)),
    repo.vault && (await findDamagedObjects(seeingClone(repo.vault, repo))),
  ];
  const fatal = inClone.fatal ?? inVault?.fatal;
  // What the clone merely lacks, a restore reads from the vault.
  const readable = await sizesOf(repo, repo.vault ? [...inClone.oids] : []).catch(() => new Map());
  const isLacking = (oid: string): boolean => readable.has(oid) && !existsSync(loosePath(repo, oid));
  const bad = new Set([...[...inClone.oids].filter((oid) => !isLacking(oid)), ...(inVault?.oids ?? [])]);
  for (const oid of await findLostLargeFiles(repo, checkpoints)) bad.add(oid);
  const found = bad.size > 0 ? await findDamaged(repo, await catalog.treesOf(checkpoints), bad) : [];
  const healed = await heal(repo, found, dryRun);
  const damaged = [...new Set(found.map(({ id }) => id))].flatMap((id) => {
    const files = found.flatMap((each) => (each.id === id ? each.files : []));
    const paths = files.flatMap(({ path, to }) => (!dryRun && healed.has(to?.oid ?? '') ? [] : toText(path)));
    const detail = files.length > 0 ? 'files are missing or corrupt' : 'a folder is missing or corrupt';
    return files.length > 0 && paths.length === 0 ? [] : { id, paths, detail };
  });
  for (const { id } of checkpoints.filter(({ parent }) => bad.has(parent ?? ''))) {
    damaged.push({ id, paths: [], detail: 'the commit that it was taken on is missing, which breaks git gc' });
  }
  if (fatal && found.length + damaged.length + broken.length === 0) {
    throw new GitbakError('git', `the checkpoints could not all be verified: ${fatal}`, {
      hint: 'see the damage with: git fsck',
    });
  }
  return {
    checkpoints: checkpoints.length,
    damaged,
    healed: [...healed.values()].map(toText),
    broken,
    recovered,
    fromVault,
    dryRun,
  };
}

/** Stores again the blobs that a file in the work tree still holds. Gives each one's path by its id. */
async function heal(repo: Clone, found: readonly Damage[], dryRun: boolean): Promise<Map<string, RawPath>> {
  const damaged = found.flatMap(({ files }) => files);
  const ofClone = new Set(
    found.flatMap(({ files, isInVaultOnly }) => (isInVaultOnly ? [] : files.map(({ to }) => to?.oid))),
  );
  const config = await GitConfig.read(repo);
  const hash = async (paths: readonly RawPath[], store?: Clone): Promise<Hashed> =>
    hashFiles(store ?? repo, config, new Map(paths.map((path) => [path, null])), {
      store: !!store,
      attributes: new Map(),
      index: await stateOf(repo).scratchPath('index'),
    });
  const wanted = new Set(damaged.map(({ to }) => to?.oid));
  const { entries } = await hash(
    [...new Set(damaged.map(({ path }) => path))].filter((path) => kindOnDisk(repo, path) === 'file'),
  );
  const healed = new Map([...entries].flatMap(([path, { oid }]) => (wanted.has(oid) ? [[oid, path]] : [])));
  if (dryRun) return healed;
  // git writes no object that it has a file for, so each is made elsewhere, and then takes the damaged file's place.
  await stateOf(repo).withScratchFolder('heal', async (objects) => {
    const apart = storingApart(repo, objects);
    await hash([...healed.values()], apart);
    for (const oid of [...healed.keys()].filter((each) => existsSync(loosePath(apart, each)))) {
      // The clone must never get a private or hidden file.
      const store = (!ofClone.has(oid) && repo.vault) || repo;
      ensureFolder(dirname(loosePath(store, oid)));
      replaceFile(loosePath(apart, oid), loosePath(store, oid));
      // A link in the vault is the very same damaged file.
      if (repo.vault && store === repo) removeLooseObject(repo.vault, oid);
    }
  });
  if (repo.vault) await linkObjects(repo, repo.vault);
  // A corrupt pack cannot be mended this way.
  for (const store of healed.size > 0 ? [repo, ...(repo.vault ? [seeingClone(repo.vault, repo)] : [])] : [])
    for (const oid of (await findDamagedObjects(store)).oids)
      if (ofClone.has(oid) === (store === repo)) healed.delete(oid);
  return healed;
}

/** Halves the list until each that holds a bad object stands alone. */
async function findDamaged(
  repo: Clone,
  checkpoints: readonly Omit<Damage, 'files'>[],
  bad: ReadonlySet<string>,
): Promise<Damage[]> {
  const [only, another] = checkpoints;
  const objects =
    only &&
    (await objectsIn(
      repo,
      checkpoints.map(({ tree }) => tree),
    ));
  if (!only || (objects && ![...bad].some((oid) => objects.has(oid)))) return [];
  if (!another) {
    const files = await diffTrees(repo, new Trees(repo).empty, only.tree).catch(() => []);
    return [{ ...only, files: files.filter(({ to }) => bad.has(to?.oid ?? '')) }];
  }
  const half = checkpoints.length >> 1;
  return [
    ...(await findDamaged(repo, checkpoints.slice(0, half), bad)),
    ...(await findDamaged(repo, checkpoints.slice(half), bad)),
  ];
}

/** The Git LFS pointers that checkpoints have added, and whose content is gone. Committed content is on the server. */
async function findLostLargeFiles(repo: Clone, checkpoints: readonly Checkpoint[]): Promise<string[]> {
  if (!hasLargeFiles(repo) || checkpoints.length === 0) return [];
  const own = await objectsIn(
    repo,
    checkpoints.map(({ tree }) => tree),
    await baseTreesOf(repo, checkpoints),
  );
  const lost: string[] = [];
  for await (const { oid, content } of readSmallBlobs(repo, [...(own?.keys() ?? [])], LARGEST_POINTER)) {
    if (isDanglingPointer(repo, content)) lost.push(oid);
  }
  return lost;
}
