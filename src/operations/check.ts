import type { BrokenRef } from '../checkpoint/store/broken-refs.js';
import { findBrokenRefs, mendBrokenRefs } from '../checkpoint/store/broken-refs.js';
import { baseTreesOf } from '../checkpoint/store/disk-usage.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { diffTrees } from '../git/diff.js';
import { hasLargeFiles, isDanglingPointer, LARGEST_POINTER } from '../git/lfs.js';
import { readSmallBlobs } from '../git/objects.js';
import { toText } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { Trees } from '../git/tree.js';
import { findDamagedObjects, objectsIn } from '../git/verify.js';
import { GitbakError } from '../support/errors.js';
import type { RepoOptions } from '../worktree/work-tree.js';
import { WorkTree } from '../worktree/work-tree.js';

export interface CheckOptions extends RepoOptions {
  /** Only tell what would be mended. */
  dryRun?: boolean;
  /** Mend none but the refs with these names, such as those that a dry run showed. */
  only?: readonly string[];
}

export interface CheckResult {
  /** How many were verified: those of every work tree, and fetched ones. */
  checkpoints: number;
  /** Those that cannot be restored whole. They stay, since their other files can be. No paths means a whole folder. */
  damaged: { id: string; paths: string[] }[];
  /** Refs that break `git fetch`. Unless this is a dry run, they have been removed. */
  broken: BrokenRef[];
  /** The checkpoints that were made of broken refs whose commits no checkpoint had. */
  recovered: string[];
  dryRun: boolean;
}

/** Verifies that every checkpoint can be restored, and mends the broken refs among them. */
export async function check(options: CheckOptions): Promise<CheckResult> {
  const { dryRun = false, only } = options;
  const workTree = await WorkTree.open(options);
  const { repo } = workTree;
  const { broken, recovered } = await workTree.change(async () => {
    const catalog = await workTree.timeline();
    const found = (await findBrokenRefs(repo, catalog)).filter(({ name }) => only?.includes(name) ?? true);
    return { broken: found, recovered: dryRun || found.length === 0 ? [] : await mendBrokenRefs(repo, catalog, found) };
  }, options);

  const catalog = await workTree.timeline();
  const checkpoints = await catalog.load(catalog.allRefs());
  const { oids: bad, fatal } = await findDamagedObjects(repo);
  for (const oid of await findLostLargeFiles(repo, checkpoints)) bad.add(oid);
  const damaged = bad.size > 0 ? await findDamaged(repo, checkpoints, bad) : [];
  if (fatal && damaged.length + broken.length === 0) {
    throw new GitbakError('git', `the checkpoints could not all be verified: ${fatal}`, {
      hint: 'see the damage with: git fsck',
    });
  }
  return { checkpoints: checkpoints.length, damaged, broken, recovered, dryRun };
}

/** Halves the list until each that holds a bad object stands alone. */
async function findDamaged(
  repo: Repository,
  checkpoints: readonly Checkpoint[],
  bad: ReadonlySet<string>,
): Promise<CheckResult['damaged']> {
  const [only, another] = checkpoints;
  const objects =
    only &&
    (await objectsIn(
      repo,
      checkpoints.map(({ tree }) => tree),
    ));
  if (!only || objects?.every((oid) => !bad.has(oid))) return [];
  if (!another) {
    const files = await diffTrees(repo, new Trees(repo).empty, only.tree).catch(() => []);
    return [{ id: only.id, paths: files.flatMap(({ path, to }) => (bad.has(to?.oid ?? '') ? toText(path) : [])) }];
  }
  const half = checkpoints.length >> 1;
  return [
    ...(await findDamaged(repo, checkpoints.slice(0, half), bad)),
    ...(await findDamaged(repo, checkpoints.slice(half), bad)),
  ];
}

/** The Git LFS pointers that checkpoints have added, and whose content is gone. Committed content is on the server. */
async function findLostLargeFiles(repo: Repository, checkpoints: readonly Checkpoint[]): Promise<string[]> {
  if (!hasLargeFiles(repo) || checkpoints.length === 0) return [];
  const own = await objectsIn(
    repo,
    checkpoints.map(({ tree }) => tree),
    await baseTreesOf(repo, checkpoints),
  );
  const lost: string[] = [];
  for await (const { oid, content } of readSmallBlobs(repo, own ?? [], LARGEST_POINTER)) {
    if (isDanglingPointer(repo, content)) lost.push(oid);
  }
  return lost;
}
