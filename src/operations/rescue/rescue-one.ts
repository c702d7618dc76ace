// Rescues one repository, and tells what comes back and what does not.

import { Catalog } from '../../checkpoint/store/catalog.js';
import { ATTIC_REFS, CHECKPOINT_REFS } from '../../checkpoint/store/format.js';
import { rememberPrivate } from '../../copies/vault/attach.js';
import type { Fate, ListedVault } from '../../copies/vault/list.js';
import { daysLeft, isLost, updateRecord } from '../../copies/vault/list.js';
import { isCutOffFrom, isRepositoryAt, REMAINS } from '../../git/git-dir.js';
import { keptSetting } from '../../git/kept-settings.js';
import { isPartial, isShallow } from '../../git/mirror.js';
import { listLargeFiles } from '../../git/objects/lfs.js';
import { GIT_FOLDER, quotedPath, type RawPath } from '../../git/paths.js';
import type { GitAccess } from '../../git/repository.js';
import { openRepository } from '../../git/repository.js';
import type { Clone } from '../../git/stores.js';
import { listFolders } from '../../platform/files.js';
import { mayWrite } from '../../platform/privacy.js';
import { shellWord } from '../../platform/shell.js';
import type { VaultRecord } from '../../state/records.js';
import { refusedError } from '../../support/errors.js';
import { plural, quoted, someOf } from '../../support/text.js';
import type { LastFiles } from './last-files.js';
import type { Rebuilt, Source } from './rebuild.js';
import { bringBeside, planFiles, rebuild } from './rebuild.js';
import { useEarlierVersions } from './salvage.js';

export interface LostProject {
  root: string;
  vault: string;
  /** `replaced` means that another repository stands there, and `unreachable` that its disk is not there. */
  state: Exclude<Fate, 'present'>;
  /** When its vault was last brought up to date. */
  time: string;
  /** Days of gitbak's use until the vault is removed. Null while the disk is away. */
  daysLeft: number | null;
  /** Present for a project in a backup. `vault` is then the name of its folder there. */
  backup?: { machine: string | null; bytes: number };
}

export interface RescuedMoment {
  /** A checkpoint's id, or `commit:<hash>` if the work tree was clean. */
  id: string;
  time: string;
}

export interface Rescued extends LostProject, Rebuilt {
  /** Branches, tags and other refs; entries of the stash; checkpoints. */
  refs: number;
  stash: number;
  checkpoints: number;
  /** Where the files come from, or where to restore them from if a new repository stands there. */
  source: string;
  /** When the project was like that. */
  sourceTime: string;
  /** Later checkpoints, which hold the project half deleted. */
  passedOver: string[];
  /** The refs that went after the last work, and come back too. */
  takenBack: string[];
  /** Whether staged versions come back. */
  hasStaged: boolean;
  /** The moments around the source, newest first, for `at`. */
  moments: RescuedMoment[];
  /** The folder that the project is rescued into. */
  to: string;
  /** A repository was already at `to`, so the checkpoints were added to it, and no file was written. */
  isBeside: boolean;
  /** What the vault could not hold, in words. */
  notes: string[];
}

const MOST_NAMED = 10;
const MOMENTS_AROUND = 2;

export async function rescueOne(
  listed: ListedVault,
  source: Source,
  to: string,
  isBeside: boolean,
  options: GitAccess & { dryRun?: boolean; leavesVault?: boolean },
): Promise<Rescued> {
  const { record, last, git } = source;
  // In a dry run, the repository at `to` may not exist yet, since an earlier vault of this rescue would rebuild it.
  const repo = isBeside && isRepositoryAt(to) ? await openThere(to, record, options) : undefined;
  const isWritable = mayWrite(listed.path);
  const takesVault = isWritable && listed.fate !== 'unreachable' && !options.leavesVault;
  const checkpoints = [...git.refs.keys()].filter((ref) => ref.startsWith(CHECKPOINT_REFS)).length;
  const place = Math.max(
    0,
    last.states.findIndex(({ id }) => id === last.state.id),
  );
  const around = last.states.slice(Math.max(0, place - MOMENTS_AROUND), place + MOMENTS_AROUND + 1);
  const result = {
    ...describeLost(listed),
    to,
    isBeside,
    notes: await notesOn(
      source,
      to,
      isBeside,
      takesVault ? undefined : isWritable ? 'stays with the lost project' : 'is read-only and stays as it is',
    ),
    refs: git.refs.size - checkpoints,
    stash: git.stash.length,
    checkpoints,
    source: last.state.id,
    sourceTime: new Date(last.state.time).toISOString(),
    passedOver: last.since.flatMap(({ checkpoint }) => checkpoint?.id ?? []),
    takenBack: git.takenBack,
    hasStaged: !!git.staged && !isBeside,
    moments: around.map(({ id, time }) => ({ id, time: new Date(time).toISOString() })),
    ...(isBeside ? { written: [], left: [], lost: [] } : planFiles(source, to)),
  };
  if (options.dryRun) return result;
  if (!repo) {
    const { earlier, pointers, ...rebuilt } = await rebuild(source, to, options, takesVault);
    const notes = result.notes.concat(earlier.size > 0 ? describeEarlier(earlier) : [], pointers?.message ?? []);
    return { ...result, ...rebuilt, notes };
  }
  const { ids, lost } = await bringBeside(source, repo);
  if (record.private?.length) await rememberPrivate(repo, record.private);
  if (isWritable) await updateRecord(listed.path, () => ({ isRescued: true }));
  const newId = (id: string): string => ids.get(id) ?? id;
  return { ...result, lost, source: newId(result.source), passedOver: result.passedOver.map(newId) };
}

async function notesOn(
  source: Source,
  to: string,
  isBeside: boolean,
  vaultsFate: string | undefined,
): Promise<string[]> {
  const { vault, record, last, git, salvage, lacking } = source;
  const lacksFilter = listLargeFiles(vault).length > 0 && !(await keptSetting(vault, 'filter.lfs.smudge'));
  const newest = new Map<string | null, string>();
  const gone = git.workTrees.filter((each) => !isCutOffFrom(each, to));
  for await (const { checkpoint } of gone.length > 0 ? (await Catalog.read(vault)).withRefs(true) : [])
    if (!newest.has(checkpoint.workTree)) newest.set(checkpoint.workTree, checkpoint.id);
  const linked = gone.map(({ id, root }) => `${quoted(root)} (${newest.get(id) ?? 'none'})`);
  const earlier = salvage ? await useEarlierVersions(salvage, last) : new Map();
  // biome-ignore format: one row for each note
  const notes: [unknown, string][] = [
    [salvage, `the vault is damaged, in ${plural(salvage?.damaged.size ?? 0, 'object')}; gitbak check and git fsck name what lacks them`],
    [earlier.size, describeEarlier(earlier)],
    [salvage?.orphans.length, 'a commit is damaged, so the history before it is cut off, as in a shallow clone'],
    [git.deleted, `${plural(git.deleted, 'ref')} had been deleted; to see those, run: git --git-dir ${shellWord(vault.root)} for-each-ref ${ATTIC_REFS}`],
    [lacking.length, `these repositories inside do not come back, as they had no vault, or another folder has it now: ${lacking.map(quoted).join(', ')}; for a submodule's pushed commits, run: git -C ${shellWord(to)} submodule update --init --recursive`],
    [isShallow(vault), 'it was a shallow clone, so its older history is only on its remote'],
    [isPartial(vault), 'it was a partial clone, so content that it had never fetched is only on its remote'],
    [isBeside && last.privates.size, 'its private files stay in the vault; gitbak rescue --to DIR writes them'],
    [!isBeside && vaultsFate, `the vault ${vaultsFate}, so the next session here makes a new one`],
    [!isBeside && record.operation, `a ${record.operation} was under way; its files and commits come back, and git no longer knows of it`],
    [!isBeside && lacksFilter, 'Git LFS is not set up here, so its files come back as pointers; to get them, run: git lfs install && git lfs checkout'],
    [!isBeside && linked.length, `these linked work trees do not come back, and gitbak restore ID --to DIR writes their last checkpoints: ${linked.join(', ')}`],
    [!isBeside && listFolders(to).includes(GIT_FOLDER), `what is left of its git directory is kept in ${GIT_FOLDER}/${REMAINS}`],
  ];
  return [...describeSkipped(last), ...notes.flatMap(([applies, note]) => (applies ? note : []))];
}

function describeEarlier(versions: ReadonlyMap<RawPath, string>): string {
  const names = [...versions].map(([path, id]) => `${quotedPath(path)} (${id})`);
  return `these are damaged, and come back in an earlier version: ${someOf(names, MOST_NAMED)}`;
}

function describeSkipped({ skipped }: LastFiles): string[] {
  const names = (isSaved: boolean): string[] =>
    [...skipped].flatMap(([path, id]) => (!!id === isSaved ? `${quotedPath(path)}${id ? ` (${id})` : ''}` : []));
  const lists: [string[], string][] = [
    [names(true), 'come back in an earlier version'],
    [names(false), 'come back only as far as they were committed'],
  ];
  return lists.flatMap(([list, what]) =>
    list.length > 0 ? `these were skipped, and ${what}: ${someOf(list, MOST_NAMED)}` : [],
  );
}

async function openThere(root: string, { hash }: VaultRecord, access: GitAccess): Promise<Clone> {
  const repo = await openRepository(root, access).catch(() => undefined);
  if (repo?.root === root && repo.hash === hash) return repo;
  const what = repo?.root === root ? 'a repository with another kind of hash' : 'the remains of a git directory';
  throw refusedError(`${quoted(root)} holds ${what}, so nothing was changed there`, 'name an empty folder with --to');
}

export function describeLost(vault: ListedVault): LostProject {
  const { path, record, fate } = vault;
  const state = fate === 'present' ? 'replaced' : fate;
  return {
    root: record.root,
    vault: path,
    state,
    time: new Date(record.updatedAt).toISOString(),
    daysLeft: isLost(vault) ? daysLeft(vault) : null,
  };
}
