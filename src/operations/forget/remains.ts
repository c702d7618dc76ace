import { join } from 'node:path';
import { Catalog } from '../../checkpoint/store/catalog.js';
import { baseTreesOf } from '../../checkpoint/store/disk-usage.js';
import { CHECKPOINT_REFS, recognize } from '../../checkpoint/store/format.js';
import { freeingCommand, mayPruneLargeFiles } from '../../checkpoint/store/pruned-objects.js';
import { readSetup } from '../../copies/backup/record.js';
import { isLost, listVaults } from '../../copies/vault/list.js';
import { kindOnDisk } from '../../files/steps.js';
import { placeOfClone } from '../../git/git-dir.js';
import { findCommits, listCommits } from '../../git/history.js';
import { listIndexed } from '../../git/index/status.js';
import { hasLargeFiles } from '../../git/objects/lfs.js';
import { describeObjects } from '../../git/objects/objects.js';
import { objectsIn } from '../../git/objects/reach.js';
import { isWithin, pathWord, quotedPath, type RawPath, toText } from '../../git/paths.js';
import { branchRef } from '../../git/refs/branch.js';
import { readReflog } from '../../git/refs/reflog.js';
import { BRANCH_REFS, listRefs, REMOTE_REFS, refsContaining, STASH_REF, shortName } from '../../git/refs/refs.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';

/** A place that still holds a forgotten file. */
export interface Remains {
  place: 'work-tree' | 'index' | 'ref' | 'stash' | 'checkpoints' | 'remote' | 'reflog' | 'objects';
  /** The path, the ref or the remote, where the place is one of several. */
  name: string | null;
  /** The place in words. */
  detail: string;
  /** How to remove the file from that place. */
  hint: string;
}

/** Where the paths are, apart from the checkpoints. gitbak changes none of those places. */
export async function findRemains(repo: Clone, paths: readonly RawPath[]): Promise<Remains[]> {
  const words = paths.map((path) => pathWord(repo.root, path)).join(' ');
  const onDiskNow = paths.filter((path) => kindOnDisk(repo, path) !== 'absent');
  const indexed = await listIndexed(repo, paths);
  const remains: Remains[] = onDiskNow.map((path) => ({
    place: 'work-tree',
    name: toText(path),
    detail: `the work tree, as ${quotedPath(path)}`,
    hint: indexed.some((each) => isWithin(each, path))
      ? 'if you have git track it, the next checkpoint saves it again, so take the leak out of it first'
      : 'checkpoints skip it from now on, unless you have git track it',
  }));
  if (indexed.length > 0) {
    const hint = `to have git stop tracking it, run: git --literal-pathspecs rm -r --cached --ignore-unmatch -- ${words}`;
    remains.push({ place: 'index', name: null, detail: 'the index', hint });
  }
  remains.push(...(await inRefs(repo, paths, `gitbak forget -- ${words}`)), ...(await inReflogs(repo, paths)));
  const mayPrune = mayPruneLargeFiles(repo);
  if (hasLargeFiles(repo) && !mayPrune) {
    const hint = `git lfs prune frees it, with content that older checkpoints need; to keep that, first run: gitbak now --vault`;
    remains.push({ place: 'objects', name: 'lfs', detail: 'the store of Git LFS, if that tracks it', hint });
  }
  // A file of Git LFS leaves the backup only once it has left the vault.
  const sending = mayPrune && readSetup() ? ' && gitbak backup' : '';
  const hint = `once nothing else holds it, and with no session running, run: ${freeingCommand(repo)}${sending}`;
  return [
    ...remains,
    {
      place: 'objects',
      name: null,
      detail: `git's object store${repo.vault ? ', whose packs and branches the vault shares' : ''}`,
      hint,
    },
  ];
}

/** A rescue beside a new repository copies checkpoints, and leaves them in the old vault too. */
export function inEarlierVaults(repo: Clone, vaultFolder: string): Remains[] {
  const { root } = placeOfClone(repo);
  return listVaults(vaultFolder)
    .filter((vault) => isLost(vault) && vault.record.root === root)
    .map(({ path }) => ({
      place: 'objects',
      name: path,
      detail: 'perhaps the vault of an earlier repository in this folder',
      hint: `to remove that vault, with all else in it, run: gitbak rescue ${shellWord(root)} --drop`,
    }));
}

async function inRefs(repo: Clone, paths: readonly RawPath[], again: string): Promise<Remains[]> {
  const others = (await listRefs(repo, 'refs/')).refs.filter(
    ([name]) => !`refs/${name}`.startsWith(CHECKPOINT_REFS) && name !== 'stash',
  );
  const changing = await listCommits(repo, pluck(others, 1), { paths });
  const byUser = (await findCommits(repo, changing)).flatMap((commit) => (recognize(commit) ? [] : commit.oid));
  const names = others.map(([name]) => `refs/${name}`);
  const prefixes = [...new Set(names.map((name) => name.split('/', 2).join('/')))];
  const committed = await refsContaining(repo, prefixes, byUser);
  return (await refsContaining(repo, prefixes, changing)).map((ref) => {
    const name = shortName(ref);
    const kind = ref.startsWith(BRANCH_REFS)
      ? 'the branch'
      : ref.startsWith(REMOTE_REFS)
        ? "the remote's branch"
        : 'the ref';
    const isFoldable = ref.startsWith(BRANCH_REFS) && !committed.includes(ref);
    return {
      place: 'ref',
      name,
      detail: `${kind} ${quoted(name)}, ${committed.includes(ref) ? 'in real commits, which may hold another version' : 'in checkpoints that were committed on it'}`,
      hint: isFoldable
        ? `on that branch, run: gitbak finish && ${again}`
        : 'only rewriting its history takes it out, with git rebase --interactive or git filter-repo',
    };
  });
}

async function inReflogs(repo: Clone, paths: readonly RawPath[]): Promise<Remains[]> {
  const holds = async (tips: string[], not: string[]): Promise<boolean> =>
    (await listCommits(repo, tips, { paths, not, most: 1 })).length > 0;
  const branches = (await listRefs(repo, BRANCH_REFS)).refs;
  const not = branches.map(([, oid]) => oid);
  const remains: Remains[] = [];
  for (const [index, { commit }] of (await readReflog(repo, STASH_REF)).entries()) {
    const name = `stash@{${index}}`;
    const hint = `to drop it, with all that it holds, run: git stash drop ${shellWord(name)}`;
    // Oldest first, because dropping a stash entry renumbers the older entries.
    if (await holds([commit], not)) remains.unshift({ place: 'stash', name, detail: `the stash ${name}`, hint });
  }
  const logs: string[] = [];
  for (const ref of ['HEAD', ...branches.map(([name]) => branchRef(name))]) {
    if (await holds(pluck(await readReflog(repo, ref), 'commit'), not)) logs.push(ref);
  }
  if (logs.length === 0) return remains;
  // Not --all, which would empty the stash.
  const hint = `to drop all that only they hold, run: git reflog expire --expire-unreachable=now ${logs.map(shellWord).join(' ')}`;
  return [...remains, { place: 'reflog', name: null, detail: "git's reflogs", hint }];
}

/**
 * Finds forgotten content that the rewritten checkpoints still hold under another name, as after a rename. `versions`
 * are blobs and trees.
 */
export async function underOtherNames(repo: Clone, versions: ReadonlySet<string>): Promise<Remains[]> {
  if (versions.size === 0) return [];
  const catalog = await Catalog.read(repo);
  const checkpoints = await catalog.loadAll();
  const kept = await objectsIn(repo, pluck(checkpoints, 'tree'), await baseTreesOf(repo, checkpoints));
  const candidates = [...versions].filter((oid) => kept?.has(oid));
  const same = await describeObjects(repo, candidates);
  return same.flatMap((object) => {
    const name = object?.type === 'blob' && object.size > 0 && kept?.get(object.oid);
    if (!name) return [];
    const hint = `to take that out too, run: gitbak forget -- ${shellWord(join(repo.root, name))}`;
    return { place: 'checkpoints', name, detail: `the checkpoints, under the name ${quoted(name)}`, hint };
  });
}
