import { join, relative, resolve } from 'node:path';
import { Catalog } from '../../checkpoint/store/catalog.js';
import { ATTIC_REFS } from '../../checkpoint/store/format.js';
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
import { deletedRefs, isVaultsOwn } from '../../copies/vault/update.js';
import { openBare } from '../../git/bare.js';
import { isPartial, isShallow } from '../../git/mirror.js';
import { holdsRepository, quotedPath } from '../../git/paths.js';
import { type GitAccess, openRepository } from '../../git/repository.js';
import type { Clone } from '../../git/stores.js';
import { pathWithin, resolveLinks } from '../../platform/paths.js';
import { shellWord } from '../../platform/shell.js';
import type { VaultRecord } from '../../state/records.js';
import { refusedError, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { plural, quoted, someOf } from '../../support/text.js';
import type { LastFiles } from './last-files.js';
import { type Brought, bringBeside, planRescue, rebuild } from './rebuild.js';

export interface RescueOptions extends GitAccess {
  /** Where the project was. Without it, the lost projects are only listed. */
  path?: string;
  /** Rebuild it there instead. */
  to?: string;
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

export interface Rescued extends LostProject, Brought {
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
  for (const vault of vaults) {
    if (vault.fate === 'unreachable' && options.to === undefined) {
      throw refusedError(
        `the disk that ${quoted(vault.record.root)} was on is not there`,
        'plug it in, or name another place with --to',
      );
    }
    const to = join(target, inside(vault));
    const isBeside = rescued.some((earlier) => earlier.to === to) || holdsRepository(to, '');
    rescued.push(await rescueOne(vault, to, isBeside, options));
  }
  return { projects, rescued, dropped: [], dryRun };
}

async function rescueOne(listed: ListedVault, to: string, isBeside: boolean, options: RescueOptions): Promise<Rescued> {
  const { record, path } = listed;
  const vault = await openBare(path, record.hash, options);
  // In a dry run, the repository that it would stand beside may be yet to be rebuilt.
  const repo = isBeside && holdsRepository(to, '') ? await openThere(to, record, options) : undefined;
  const { last, ...plan } = await planRescue(vault, record, to, isBeside);
  const deleted = (await deletedRefs(vault)).filter(({ ref }) => !isVaultsOwn(ref)).length;
  const notes = [
    ...describeSkipped(last),
    ...(deleted > 0
      ? [
          `${plural(deleted, 'ref')} had been deleted; to see those, run: git -C ${shellWord(path)} for-each-ref ${ATTIC_REFS}`,
        ]
      : []),
    ...(isShallow(vault) ? ['it was a shallow clone, so its older history is only on its remote'] : []),
    ...(isPartial(vault) ? ['it was a partial clone, so content that it had never fetched is only on its remote'] : []),
    ...(isBeside && (await Catalog.read({ ...vault, vault })).privates.size > 0
      ? ['its private files stay in the vault; gitbak rescue --to DIR writes them']
      : []),
  ];
  const result = { ...describe(listed), ...plan, to, isBeside, notes };
  if (options.dryRun) return result;
  if (!repo) return { ...result, ...(await rebuild(vault, record, to, last, options, listed.fate !== 'unreachable')) };
  const ids = await bringBeside(vault, record, repo);
  if (record.private?.length) await rememberPrivate(repo, record.private);
  await updateRecord(path, () => ({ isRescued: true }));
  return {
    ...result,
    source: ids.get(last.source) ?? last.source,
    passedOver: plan.passedOver.map((id) => ids.get(id) ?? id),
  };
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
