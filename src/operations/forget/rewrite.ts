import type { Catalog } from '../../checkpoint/store/catalog.js';
import { messageWithout, recognize, SUBJECT_FILTER } from '../../checkpoint/store/format.js';
import { findCommits, listCommits, readGraph } from '../../git/history.js';
import { makeCommit } from '../../git/objects/commit.js';
import { SUBMODULE } from '../../git/objects/entry.js';
import { writeObjects } from '../../git/objects/loose.js';
import type { GitObject } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import { isWithin, type RawPath, toRawPath } from '../../git/paths.js';
import type { Repository } from '../../git/stores.js';
import { inBatches, pluck } from '../../support/lists.js';

/** Copies of commits without some paths. Nothing refers to them until the refs are moved. */
export interface Rewrite {
  /** The paths that some checkpoint holds, and the checkpoints' commits that hold one. */
  held: Set<RawPath>;
  holding: string[];
  /** The blobs and trees at those paths. */
  versions: Set<string>;
  /** The `holding` commits, and all that descend from them. */
  affected: Set<string>;
  /** Writes a copy of each affected commit, and gives them by their originals. */
  write(store: Repository, isWanted?: (oid: string) => boolean): Promise<Map<string, string>>;
}

const PAGE = 500;

export async function planRewrite(repo: Repository, catalog: Catalog, paths: readonly RawPath[]): Promise<Rewrite> {
  const tips = [...new Set(catalog.commits())];
  // A checkpoint on a branch stays in the history of the later ones after its own ref is pruned.
  const automatic = await listCommits(repo, tips, { matching: SUBJECT_FILTER });
  const withRefs = new Set(tips);
  const trees = new Trees(repo);
  const [held, holding, versions] = [new Set<RawPath>(), new Set<string>(), new Set<string>()];
  for (const page of inBatches([...new Set([...tips, ...automatic])], PAGE)) {
    const commits = (await findCommits(repo, page)).filter(
      (commit) => withRefs.has(commit.oid) || catalog.sessions.has(recognize(commit)?.session ?? ''),
    );
    trees.trim();
    await trees.preload(pluck(commits, 'tree'), paths);
    for (const { oid, tree } of commits) {
      for (const [path, entry] of await trees.lookUp(tree, paths)) {
        if (entry.mode !== SUBMODULE) versions.add(entry.oid);
        held.add(path);
        holding.add(oid);
      }
    }
  }

  const affected = new Set<string>();
  for (const [oid = '', ...parents] of holding.size > 0 ? await readGraph(repo, tips) : []) {
    if (holding.has(oid) || parents.some((parent) => affected.has(parent))) affected.add(oid);
  }
  return {
    held,
    versions,
    holding: [...holding],
    affected,
    write: (store, isWanted = () => true) => writeCopies(store, [...affected].filter(isWanted), paths),
  };
}

async function writeCopies(
  repo: Repository,
  oldestFirst: readonly string[],
  paths: readonly RawPath[],
): Promise<Map<string, string>> {
  const trees = new Trees(repo);
  const removals = new Map(paths.map((path) => [path, null]));
  const isTakenOut = (path: string): boolean => paths.some((each) => isWithin(toRawPath(path), each));
  const copies = new Map<string, string>();
  for (const page of inBatches(oldestFirst, PAGE)) {
    const commits = await findCommits(repo, page);
    const objects = new Map<string, GitObject>();
    trees.trim();
    await trees.preload(pluck(commits, 'tree'), paths);
    for (const commit of commits) {
      const tree = await trees.edit(commit.tree, removals, { removesFolders: true });
      const parents = commit.parents.map((parent) => copies.get(parent) ?? parent);
      const copy = makeCommit(repo, {
        ...commit,
        tree: tree.oid,
        parents,
        message: messageWithout(commit, isTakenOut),
      });
      for (const object of [...tree.objects, copy]) objects.set(object.oid, object);
      copies.set(commit.oid, copy.oid);
    }
    await writeObjects(repo, [...objects.values()]);
  }
  return copies;
}
