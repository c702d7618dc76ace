import { existsSync } from 'node:fs';
import { type BrokenRef, findBrokenRefs, mendBrokenRefs } from '../../checkpoint/store/broken-refs.js';
import { isCommitId } from '../../checkpoint/store/format.js';
import { type Verdict, verifyAndMend, verifyAndMendLargeFiles } from '../../copies/vault/mend.js';
import { putBackFromVault, putBackRefs } from '../../copies/vault/put-back.js';
import { loosePath } from '../../git/objects/loose.js';
import { sizesOf } from '../../git/objects/objects.js';
import { toText } from '../../git/paths.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import { Project, type RepoOptions } from '../../project/project.js';
import type { NestedState } from '../../state/records.js';
import { GitbakError, toFailure } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import { Timeline } from '../../timeline/timeline.js';
import { findDamaged, findLostInVault, heal, largeFilesOf } from './damage.js';

export interface CheckOptions extends RepoOptions {
  /** Only tell what would be mended. */
  dryRun?: boolean;
  /** Mend none but the refs with these names, such as those that a dry run showed. */
  only?: readonly string[];
}

export interface CheckResult {
  /** How many checkpoints were verified, counting every work tree's and the fetched ones. */
  checkpoints: number;
  /** The checkpoints with files that cannot be restored. They stay, since their other files can be. */
  damaged: { id: string; paths: string[]; detail: string }[];
  /** The checkpoints that name a repository inside which has been moved or removed. Absent if there are none. */
  incomplete?: { id: string; path: string }[];
  /** Files whose damaged content is still in the work tree. Unless this is a dry run, it has been stored again. */
  healed: string[];
  /** Refs that break `git fetch`. Unless this is a dry run, they have been removed. */
  broken: BrokenRef[];
  /** The checkpoints that were made of broken refs whose commits no checkpoint had. */
  recovered: string[];
  /** The checkpoints that the clone has lost, in whole or in part. Unless this is a dry run, the vault has put them back. */
  fromVault: string[];
  /**
   * The branches and tags that were lost with a deleted file of the git directory. Unless this is a dry run, the vault
   * has put them back. Absent if none.
   */
  refs?: string[];
  /**
   * How many damaged objects the repository and the vault each have that had a sound copy. Unless this is a dry
   * run, they have been mended. Absent if none.
   */
  mended?: { repository: number; vault: number };
  dryRun: boolean;
}

/** Verifies that every checkpoint can be restored, and mends the broken refs among them. */
export async function check(options: CheckOptions): Promise<CheckResult> {
  return checkWithInner(await Timeline.read(await Project.open(options)), options);
}

/** Checks the repositories inside too: a checkpoint can be restored only if the checkpoints that it names there can. */
async function checkWithInner(timeline: Timeline, options: CheckOptions): Promise<CheckResult> {
  const { project, catalog } = timeline;
  const result = await checkOwn(project, options);
  const checkpoints = project.settings.nested ? await catalog.load(catalog.ownRefs()) : [];
  const own = checkpoints.filter(({ workTree }) => workTree === project.repo.workTreeId);
  const named: { id: string; state: NestedState }[] = [];
  for (const checkpoint of own.filter(({ nested }) => nested)) {
    // Use the names that the repositories' folders have now. If damage hides those names, use the recorded ones.
    const renamed = timeline.momentOf(checkpoint).then((moment) => timeline.nestedAt(moment));
    for (const state of await renamed.catch(() => checkpoint.nested ?? []))
      if (!isCommitId(state.id)) named.push({ id: checkpoint.id, state });
  }
  for (const path of new Set([...project.nested.submodules().map(toText), ...named.map(({ state }) => state.path)])) {
    const users = named.filter(({ state }) => state.path === path);
    const addDamage = (id: string, paths: string[], detail: string): void => {
      const known = result.damaged.find((each) => each.id === id);
      if (known) known.paths.push(...paths);
      else result.damaged.push({ id, paths, detail });
    };
    try {
      const inner = await checkWithInner(await timeline.inner(path), options);
      const moments = await timeline.momentsInside(path, pluck(users, 'state'));
      for (const [index, { id, state }] of users.entries()) {
        const damage = inner.damaged.find((each) => each.id === state.id);
        if (!moments[index]) addDamage(id, [`${path}/`], 'the repository inside lacks its part of this checkpoint');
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
      if (inner.refs) result.refs = [...(result.refs ?? []), ...inner.refs.map((ref) => `${ref} in ${path}`)];
      if (inner.mended) result.mended = together(inner.mended, result.mended);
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
  const notCompared = (error: unknown): never[] => {
    project.warn({ message: `the refs could not be compared with the vault's: ${toFailure(error).message}` });
    return [];
  };
  const refs = await putBackRefs(repo, true).catch(notCompared);
  const lost = await putBackFromVault(repo, true).catch(notCompared);
  // Mend the objects before the refs, since a damaged object may be all that is wrong with a ref.
  const verdict = await verifyAndMend(repo, dryRun);
  const { broken, recovered, fromVault } = await project.change(async () => {
    if (!dryRun && refs.length > 0) await putBackRefs(repo, false);
    const fromVault = dryRun ? lost : [...new Set([...lost, ...(await putBackFromVault(repo, false))])];
    const catalog = await project.catalog();
    const found = (await findBrokenRefs(repo, catalog)).filter(
      ({ name }) => !fromVault.includes(name) && (only?.includes(name) ?? true),
    );
    return {
      fromVault,
      broken: found,
      recovered: dryRun || found.length === 0 ? [] : await mendBrokenRefs(repo, catalog, found),
    };
  }, options);

  const catalog = await project.catalog();
  catalog.refuseIfIncomplete();
  const checkpoints = await catalog.loadAll();
  if (!dryRun && refs.length > 0) project.warn(await project.vault.update());
  const largeFiles = await largeFilesOf(repo, catalog, checkpoints);
  const large = await verifyAndMendLargeFiles(repo, pluck([...largeFiles.values()], 'id'), dryRun);
  const mended = together(verdict.mended, large.mended);
  // If refs were mended, verify again: a broken ref may have stopped git before it saw every object.
  const isChanged = !dryRun && broken.length + fromVault.length > 0;
  const { inClone, inVault, shared } = isChanged ? await verifyAndMend(repo, false) : verdict;
  const fatal = inClone.fatal ?? inVault?.fatal;
  const bad = await findUnreadable(repo, { inClone, inVault });
  const lostPointers = new Set([...largeFiles].flatMap(([pointer, { id }]) => (large.lost.has(id) ? pointer : [])));
  const suspects = new Set([...bad, ...lostPointers]);
  const found = suspects.size > 0 ? await findDamaged(repo, await catalog.treesOf(checkpoints), suspects) : [];
  const healed = await heal(repo, found, dryRun);
  // Storing a file again may mend the versions that a pack derives from it, or nothing at all.
  const stillBad = !dryRun && healed.size > 0 ? await findUnreadable(repo, await verifyAndMend(repo, false)) : bad;
  if (!dryRun) for (const oid of stillBad) healed.delete(oid);
  const isDamaged = (oid: string): boolean =>
    stillBad.has(oid) || (lostPointers.has(oid) && (dryRun || !healed.has(oid)));
  const damaged = [...new Set(pluck(found, 'id'))].flatMap((id) => {
    const files = found.flatMap((each) => (each.id === id ? each.files : []));
    const paths = files.flatMap(({ path, to }) => (isDamaged(to?.oid ?? '') ? toText(path) : []));
    const detail = files.length > 0 ? 'files are missing or corrupt' : 'a folder is missing or corrupt';
    return files.length > 0 && paths.length === 0 ? [] : { id, paths, detail };
  });
  for (const { id } of checkpoints.filter(({ parent }) => bad.has(parent ?? ''))) {
    damaged.push({ id, paths: [], detail: 'the commit that it was taken on is missing, which breaks git gc' });
  }
  for (const lost of await findLostInVault(repo, catalog))
    if (!damaged.some(({ id }) => id === lost.id)) damaged.push({ ...lost, paths: [] });
  const mendable = dryRun ? mended.repository + mended.vault : 0;
  if (fatal && found.length + damaged.length + broken.length + mendable === 0) {
    throw new GitbakError('git', `the checkpoints could not all be verified: ${fatal}`, {
      hint: 'see the damage with: git fsck',
    });
  }
  const isExplained = found.length + damaged.length + broken.length + (dryRun ? fromVault.length : 0) > 0;
  if (!isExplained && inClone.oids.size + (inVault?.oids.size ?? 0) > 0)
    project.warn({
      message: `no checkpoint's files are damaged, but other objects of the ${inClone.oids.size > 0 ? 'repository' : 'vault'} are`,
      hint: `see them with: git ${inClone.oids.size > 0 ? '' : `--git-dir ${shellWord(repo.vault?.root ?? '')} `}fsck`,
    });
  if (shared > 0 && (damaged.length > 0 || (!isExplained && mended.repository + mended.vault === 0)))
    project.warn({
      message: 'the vault cannot mend this: it shares the damaged file with the repository through a hard link',
      hint: 'only a copy elsewhere is safe from damage that is done in place; see: gitbak backup --help',
    });
  return {
    checkpoints: checkpoints.length,
    damaged,
    healed: [...healed.values()].map(toText),
    broken,
    recovered,
    fromVault,
    ...(refs.length > 0 && { refs }),
    ...(mended.repository + mended.vault > 0 && { mended }),
    dryRun,
  };
}

/** An object that is only missing from the clone is no damage, since a restore reads it from the vault. */
async function findUnreadable(
  repo: Clone,
  { inClone, inVault }: Pick<Verdict, 'inClone' | 'inVault'>,
): Promise<Set<string>> {
  const readable = await sizesOf(repo, repo.vault ? [...inClone.oids] : []).catch(() => new Map());
  const isLacking = (oid: string): boolean => readable.has(oid) && !existsSync(loosePath(repo, oid));
  return new Set([...[...inClone.oids].filter((oid) => !isLacking(oid)), ...(inVault?.oids ?? [])]);
}

function together(one: Verdict['mended'], other: Verdict['mended'] | undefined): Verdict['mended'] {
  return { repository: one.repository + (other?.repository ?? 0), vault: one.vault + (other?.vault ?? 0) };
}
