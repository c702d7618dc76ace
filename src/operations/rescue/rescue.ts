import { isAbsolute, join, resolve } from 'node:path';
import type { StoredClone, Unpacked } from '../../copies/backup/receive.js';
import { vaultFolderOf } from '../../copies/vault/attach.js';
import type { ListedVault } from '../../copies/vault/list.js';
import { listVaults, removeVault } from '../../copies/vault/list.js';
import { openBare } from '../../git/bare.js';
import { isRepositoryAt } from '../../git/git-dir.js';
import { holdsRepository } from '../../git/paths.js';
import type { GitAccess } from '../../git/repository.js';
import { pathWithin, resolveLinks } from '../../platform/paths.js';
import { shellWord } from '../../platform/shell.js';
import { refusedError, repositoryError, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import type { NamedClone } from './from-backup.js';
import { chooseClones, describeClone, notesOfBackup, readingBackup, settleVault } from './from-backup.js';
import { findLastFiles } from './last-files.js';
import { findLastGit } from './last-git.js';
import type { LostProject, Rescued } from './rescue-one.js';
import { describeLost, rescueOne } from './rescue-one.js';
import { despiteDamage } from './salvage.js';
import type { PastState } from './states.js';
import { chooseMoment } from './states.js';

export interface RescueOptions extends GitAccess {
  /** Where the project was. Without it, the lost projects are only listed. */
  path?: string;
  /** Rebuild it there instead. */
  to?: string;
  /**
   * The moment whose files to write: a checkpoint's id, number or label, or a time. Default: the last moment before the
   * deletion began.
   */
  at?: string;
  /** Remove its vault instead. */
  drop?: boolean;
  /** Read the backup at this destination, in place of this machine's vaults. `path` may then be a folder of projects, or a name from the list. */
  from?: string;
  /** The file with that backup's secret key. */
  key?: string;
  /** With `from`: every project. */
  all?: boolean;
  onProgress?(progress: { root: string; bytes: number }): void;
  /** Default: `$XDG_DATA_HOME/gitbak/vaults`. */
  vaultDir?: string;
  /** Only tell what would be done. */
  dryRun?: boolean;
}

export interface RescueResult {
  /** Without a path, all lost projects. With a path, that project and the repositories that were inside it. */
  projects: LostProject[];
  rescued: Rescued[];
  /** The vaults that were removed. */
  dropped: string[];
  /** What cannot be read of a backup. Absent if there is nothing. */
  problems?: string[];
  dryRun: boolean;
}

type Run = (dryRun: boolean) => Promise<RescueResult>;

/** Lists the projects that are gone or replaced, or rebuilds one from its vault or a backup. It never overwrites a file. */
export function rescue(options: RescueOptions = {}): Promise<RescueResult> {
  return openRescue(options, (run) => run(options.dryRun ?? false));
}

/** `use` may run the rescue twice, as a preview and then for real. A backup is read only once for both. */
export async function openRescue<T>(options: RescueOptions, use: (run: Run) => Promise<T>): Promise<T> {
  const { path, from, key, to, at, drop, all } = options;
  const clashes: [unknown, string][] = [
    [drop && to !== undefined, '--drop cannot go with --to'],
    [drop && (from ?? at) !== undefined, '--drop cannot go with --from or --at'],
    [all && (path ?? at) !== undefined, '--all cannot go with a path or --at'],
  ];
  const clash = clashes.find(([applies]) => applies);
  if (clash) throw usageError(clash[1], 'leave one of them out');
  if (from === undefined && (all || key !== undefined))
    throw usageError('--all and --key are for a backup', 'name it with: --from DEST');
  if (path === undefined && !all && (drop || (to ?? at) !== undefined))
    throw usageError(
      '--to, --at and --drop need the path of a project',
      `see them with: gitbak rescue${from === undefined ? '' : ` --from ${shellWord(from)} --key ${shellWord(key ?? 'FILE')}`}`,
    );
  return from === undefined
    ? use((dryRun) => fromVaults({ ...options, dryRun }))
    : fromBackup({ ...options, from }, use);
}

async function fromVaults(options: RescueOptions): Promise<RescueResult> {
  const { dryRun = false } = options;
  const all = listVaults(resolve(vaultFolderOf({ vaultDir: options.vaultDir }))).filter(
    ({ fate }) => fate !== 'present',
  );
  if (options.path === undefined) return { projects: all.map(describeLost), rescued: [], dropped: [], dryRun };
  const root = resolveLinks(resolve(options.path));
  const vaults = all.filter((vault) => pathWithin(root, vault.record.root) !== undefined);
  if (!vaults.some(({ record }) => record.root === root) && !(vaults.length > 0 && holdsRepository(root, ''))) {
    throw refusedError(
      `no lost project was at ${quoted(root)}`,
      isRepositoryAt(root) ? 'its repository is there, so use gitbak restore in it' : 'see them with: gitbak rescue',
    );
  }
  const projects = inOrder(vaults).map(describeLost);
  if (!options.drop) return { projects, rescued: await rescueAll(vaults, root, options), dropped: [], dryRun };
  if (!dryRun) for (const { path } of vaults) removeVault(path);
  return { projects, rescued: [], dropped: pluck(projects, 'vault'), dryRun };
}

function fromBackup<T>(options: RescueOptions & { from: string }, use: (run: Run) => Promise<T>): Promise<T> {
  const { path, all, key, from } = options;
  const found: [StoredClone, string][] = [];
  return readingBackup({ ...options, key, onProblem: (...problem) => found.push(problem) }, async (clones, unpack) => {
    const unpacked = new Map<StoredClone, Unpacked | undefined>();
    // If the file that names a project is lost, only unpacking its bundles tells where the project was.
    for (const clone of clones.filter(({ root }) => root === undefined)) {
      unpacked.set(clone, await unpack(clone));
      clone.root = unpacked.get(clone)?.record.root;
    }
    const named = clones.filter((clone): clone is NamedClone => clone.root !== undefined);
    const isListing = path === undefined && !all;
    const { root, wanted } = isListing ? { root: '', wanted: named } : chooseClones(named, path, from);
    const vaults: Found[] = [];
    for (const clone of isListing ? [] : wanted) {
      const each = unpacked.has(clone) ? unpacked.get(clone) : await unpack(clone);
      if (each)
        vaults.push({
          path: each.vault.root,
          record: each.record,
          fate: 'gone',
          backup: { clone, notes: notesOfBackup(each) },
        });
    }
    const isConcerned = (clone: StoredClone): boolean =>
      path === undefined || !clones.includes(clone)
        ? path === undefined
        : !clone.root || wanted.includes(clone as NamedClone);
    const problems = found.flatMap(([clone, message]) =>
      isConcerned(clone) ? `${quoted(clone.root ?? clone.id)}: ${message}` : [],
    );
    if (!isListing && vaults.length === 0)
      throw repositoryError(
        problems.join('; '),
        'if a sync tool is still bringing the backup, wait for that; else try another copy of it',
      );
    return use(async (dryRun) => ({
      projects: wanted.map(describeClone),
      rescued: await rescueAll(vaults, root, { ...options, dryRun }),
      dropped: [],
      ...(problems.length > 0 && { problems }),
      dryRun,
    }));
  });
}

interface Found extends ListedVault {
  /** Present if the vault was unpacked from a backup. */
  backup?: { clone: NamedClone; notes: string[] };
}

/** Outermost first, and of one folder the newest first. */
function inOrder<T extends ListedVault>(vaults: readonly T[]): T[] {
  return vaults.toSorted(
    ({ record: one }, { record: other }) => one.root.length - other.root.length || other.updatedAt - one.updatedAt,
  );
}

/** The vaults are of repositories that were at `root`, or under it. */
async function rescueAll(vaults: readonly Found[], root: string, options: RescueOptions): Promise<Rescued[]> {
  const target = options.to === undefined ? root : resolveLinks(resolve(options.to));
  const rescued: Rescued[] = [];
  const chosen = new Map<string, PastState>();
  // With --at and --to, the user only looks at an older moment, so the vault stays for the real rescue.
  const leavesVault = options.at !== undefined && target !== root;
  for (const { backup, ...listed } of inOrder(vaults)) {
    const { record } = listed;
    if (listed.fate === 'unreachable' && options.to === undefined) {
      throw refusedError(
        `the disk that ${quoted(record.root)} was on is not there`,
        'plug it in, or name another place with --to',
      );
    }
    const inside = pathWithin(root, record.root);
    if (inside === undefined || !isAbsolute(target))
      throw refusedError(
        `${quoted(record.root)} is not a path on this machine`,
        'name that project alone, and a folder for it with --to',
      );
    const to = join(target, inside);
    const isBeside = rescued.some((earlier) => earlier.to === to) || isRepositoryAt(to);
    const wasSeenGoing = vaults.some(
      (each) => each.record.isGoing && pathWithin(each.record.root, record.root) !== undefined,
    );
    const choose = (states: readonly PastState[]): PastState | undefined =>
      options.at === undefined ? undefined : chooseMoment(states, options.at, to, chosen);
    if (backup && !options.dryRun) listed.path = await settleVault(listed.path, to);
    const one = await despiteDamage(await openBare(listed.path, record.hash, options), async (vault, salvage) => {
      const last = await findLastFiles(vault, record, wasSeenGoing, choose);
      const git = await findLastGit(vault, record, last, wasSeenGoing);
      // Leave out the note on deleted refs. It names the vault's folder, which is temporary during a preview.
      if (backup) git.deleted = 0;
      const lacking = last.state.nested.filter(
        (path) =>
          !isRepositoryAt(join(to, path)) && !vaults.some((each) => pathWithin(record.root, each.record.root) === path),
      );
      return rescueOne(listed, { vault, record, last, git, salvage, lacking }, to, isBeside, {
        ...options,
        leavesVault,
      });
    });
    rescued.push(
      backup ? { ...one, ...describeClone(backup.clone), time: one.time, notes: [...one.notes, ...backup.notes] } : one,
    );
  }
  return rescued;
}
