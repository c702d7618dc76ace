import { join, relative, resolve } from 'node:path';
import { ATTIC_REFS, CHECKPOINT_REFS } from '../../checkpoint/store/format.js';
import { rememberPrivate, vaultFolderOf } from '../../copies/vault/attach.js';
import {
  daysLeft,
  type Fate,
  isLost,
  type ListedVault,
  listVaults,
  removeVault,
  updateRecord,
} from '../../copies/vault/list.js';
import { openBare } from '../../git/bare.js';
import { isRepositoryAt, REMAINS } from '../../git/git-dir.js';
import { isPartial, isShallow } from '../../git/mirror.js';
import { GIT_FOLDER, holdsRepository, quotedPath } from '../../git/paths.js';
import { type GitAccess, openRepository } from '../../git/repository.js';
import type { Clone } from '../../git/stores.js';
import { listFolders } from '../../platform/files.js';
import { pathWithin, resolveLinks } from '../../platform/paths.js';
import { mayWrite } from '../../platform/privacy.js';
import { shellWord } from '../../platform/shell.js';
import type { VaultRecord } from '../../state/records.js';
import { refusedError, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { plural, quoted, someOf } from '../../support/text.js';
import type { LastFiles } from './last-files.js';
import { findLastFiles } from './last-files.js';
import { findLastGit } from './last-git.js';
import type { Rebuilt, Source } from './rebuild.js';
import { bringBeside, planFiles, rebuild } from './rebuild.js';
import { despiteDamage, useEarlierVersions } from './salvage.js';
import type { PastState } from './states.js';
import { chooseState } from './states.js';

export interface RescueOptions extends GitAccess {
  /** Where the project was. Without it, the lost projects are only listed. */
  path?: string;
  /** Rebuild it there instead. */
  to?: string;
  /** The moment whose files to write: a checkpoint's id, number or label, or a time. Default: the last whole one. */
  at?: string;
  /** Remove its vault instead. */
  drop?: boolean;
  /** Default: `$XDG_DATA_HOME/gitbak/vaults`. */
  vaultDir?: string;
  /** Only tell what would be done. */
  dryRun?: boolean;
}

export interface LostProject {
  root: string;
  vault: string;
  /** `replaced` means that another repository stands there, and `unreachable` that its disk is not there. */
  state: Exclude<Fate, 'present'>;
  /** When its vault was last brought up to date. */
  time: string;
  /** Days of gitbak's use until the vault is removed. Null while the disk is away. */
  daysLeft: number | null;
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
  /** Where it is now. */
  to: string;
  /** A repository stood there, so the checkpoints were added to that, and no file was written. */
  isBeside: boolean;
  /** What the vault could not hold, in words. */
  notes: string[];
}

export interface RescueResult {
  /** Without a path, all lost projects. With one, that project and the repositories that were inside it. */
  projects: LostProject[];
  rescued: Rescued[];
  /** The vaults that were removed. */
  dropped: string[];
  dryRun: boolean;
}

const MOST_NAMED = 10;
const MOMENTS_AROUND = 2;

/** Lists the projects that are gone or replaced, or rebuilds one from its vault. It never overwrites a file. */
export async function rescue(options: RescueOptions = {}): Promise<RescueResult> {
  const { drop = false, dryRun = false } = options;
  const all = listVaults(resolve(vaultFolderOf({ vaultDir: options.vaultDir }))).filter(
    ({ fate }) => fate !== 'present',
  );
  if (options.path === undefined) {
    if (!drop && options.to === undefined) return { projects: all.map(describe), rescued: [], dropped: [], dryRun };
    throw usageError('that needs the path of a project', 'see them with: gitbak rescue');
  }
  if (drop && options.to !== undefined) throw usageError('--drop cannot go with --to', 'leave one of them out');
  const root = resolveLinks(resolve(options.path));
  const inside = ({ record }: ListedVault): string => relative(root, record.root);
  // Outermost first, and of one folder the newest first.
  const vaults = all
    .filter((vault) => pathWithin(root, vault.record.root) !== undefined)
    .sort((one, other) => inside(one).length - inside(other).length);
  if (!vaults.some((vault) => inside(vault) === '') && !(vaults.length > 0 && holdsRepository(root, ''))) {
    throw refusedError(
      `no lost project was at ${quoted(root)}`,
      holdsRepository(root, '')
        ? 'its repository is there, so use gitbak restore in it'
        : 'see them with: gitbak rescue',
    );
  }
  const projects = vaults.map(describe);
  if (drop) {
    if (!dryRun) for (const { path } of vaults) removeVault(path);
    return { projects, rescued: [], dropped: pluck(vaults, 'path'), dryRun };
  }

  const target = options.to === undefined ? root : resolveLinks(resolve(options.to));
  const rescued: Rescued[] = [];
  const isSeen = vaults.some(({ record }) => record.isGoing);
  const chosen = new Map<string, PastState>();
  for (const vault of vaults) {
    if (vault.fate === 'unreachable' && options.to === undefined) {
      throw refusedError(
        `the disk that ${quoted(vault.record.root)} was on is not there`,
        'plug it in, or name another place with --to',
      );
    }
    const to = join(target, inside(vault));
    const isBeside = rescued.some((earlier) => earlier.to === to) || isRepositoryAt(to);
    const choose = (states: readonly PastState[]): PastState | undefined =>
      options.at === undefined ? undefined : chooseMoment(states, options.at, to, chosen);
    const bare = await openBare(vault.path, vault.record.hash, options);
    const one = await despiteDamage(bare, async (sound, salvage) => {
      const last = await findLastFiles(sound, vault.record, isSeen, choose);
      const git = await findLastGit(sound, vault.record, last, isSeen);
      return rescueOne(vault, { vault: sound, record: vault.record, last, git, salvage }, to, isBeside, options);
    });
    rescued.push(one);
  }
  return { projects, rescued, dropped: [], dryRun };
}

/** A repository inside goes by the state of the one around it. `chosen` are the states so far, by their folders. */
function chooseMoment(
  states: readonly PastState[],
  when: string,
  root: string,
  chosen: Map<string, PastState>,
): PastState | undefined {
  const [folder, outer] = [...chosen].findLast(([each]) => each !== root && pathWithin(each, root)) ?? [];
  const named = outer?.checkpoint?.nested?.find(({ path }) => join(folder ?? '', path) === root)?.id;
  const state = outer
    ? (states.find(({ id }) => id === named) ?? states.find(({ time }) => time <= outer.time))
    : chooseState(states, when);
  if (state && !chosen.has(root)) chosen.set(root, state);
  if (state || chosen.size > 0) return state;
  throw usageError(
    `${quoted(when)} is not a moment that the vault has`,
    `name a checkpoint or a time, such as: ${someOf([...new Set(pluck(states, 'id'))].map(shellWord), MOST_NAMED)}`,
  );
}

async function rescueOne(
  listed: ListedVault,
  source: Source,
  to: string,
  isBeside: boolean,
  options: RescueOptions,
): Promise<Rescued> {
  const { record, last, git } = source;
  // In a dry run, the repository that it would stand beside may be yet to be rebuilt.
  const repo = isBeside && isRepositoryAt(to) ? await openThere(to, record, options) : undefined;
  const isWritable = mayWrite(listed.path);
  const checkpoints = [...git.refs.keys()].filter((ref) => ref.startsWith(CHECKPOINT_REFS)).length;
  const place = Math.max(
    0,
    last.states.findIndex(({ id }) => id === last.state.id),
  );
  const around = last.states.slice(Math.max(0, place - MOMENTS_AROUND), place + MOMENTS_AROUND + 1);
  const result = {
    ...describe(listed),
    to,
    isBeside,
    notes: await notesOn(source, to, isBeside, isWritable),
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
  if (!repo) return { ...result, ...(await rebuild(source, to, options, isWritable && listed.fate !== 'unreachable')) };
  const { ids, lost } = await bringBeside(source, repo);
  if (record.private?.length) await rememberPrivate(repo, record.private);
  if (isWritable) await updateRecord(listed.path, () => ({ isRescued: true }));
  const newId = (id: string): string => ids.get(id) ?? id;
  return { ...result, lost, source: newId(result.source), passedOver: result.passedOver.map(newId) };
}

async function notesOn(source: Source, to: string, isBeside: boolean, isWritable: boolean): Promise<string[]> {
  const { vault, last, git, salvage } = source;
  const earlier = [...(salvage ? await useEarlierVersions(salvage, last) : [])];
  const versions = earlier.map(([path, id]) => `${quotedPath(path)} (${id})`);
  // biome-ignore format: one row for each note
  const notes: [unknown, string][] = [
    [salvage, `the vault is damaged, in ${plural(salvage?.damaged.size ?? 0, 'object')}; gitbak check and git fsck name what lacks them`],
    [versions.length, `these are damaged, and come back in an earlier version: ${someOf(versions, MOST_NAMED)}`],
    [salvage?.orphans.length, 'a commit is damaged, so the history before it is cut off, as in a shallow clone'],
    [git.deleted, `${plural(git.deleted, 'ref')} had been deleted; to see those, run: git --git-dir ${shellWord(vault.root)} for-each-ref ${ATTIC_REFS}`],
    [isShallow(vault), 'it was a shallow clone, so its older history is only on its remote'],
    [isPartial(vault), 'it was a partial clone, so content that it had never fetched is only on its remote'],
    [isBeside && last.privates.size, 'its private files stay in the vault; gitbak rescue --to DIR writes them'],
    [!isBeside && !isWritable, 'the vault is read-only and stays as it is, so the next session makes a new one'],
    [!isBeside && listFolders(to).includes(GIT_FOLDER), `what is left of its git directory is kept in ${GIT_FOLDER}/${REMAINS}`],
  ];
  return [...describeSkipped(last), ...notes.flatMap(([applies, note]) => (applies ? note : []))];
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

function describe(vault: ListedVault): LostProject {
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
