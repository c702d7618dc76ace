// The vaults in one folder, and what has become of the clone of each.

import { statSync } from 'node:fs';
import { join } from 'node:path';
import { isWholeAt, namedGitFolder } from '../../git/git-dir.js';
import type { Repository } from '../../git/stores.js';
import { deviceOf, sizeOfTree } from '../../platform/disk.js';
import { isPresent, listIfPresent, removeTree } from '../../platform/files.js';
import { pathWithin } from '../../platform/paths.js';
import { shellWord } from '../../platform/shell.js';
import type { VaultRecord } from '../../state/records.js';
import { VaultState, vaultLinkAt } from '../../state/state.js';
import { type GitbakError, repositoryError, type Warning } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { localTime, plural, quoted } from '../../support/text.js';
import { sum } from '../../support/units.js';
import { holdsNothingOwn } from './throwaway.js';

/** `unreachable` means that the clone's disk is not there, which is no sign that the clone is gone. */
export type Fate = 'present' | 'gone' | 'replaced' | 'unreachable';

export interface ListedVault {
  path: string;
  record: VaultRecord;
  fate: Fate;
}

export interface VaultsSize {
  count: number;
  /** How many vaults belong to projects that are gone. */
  lost: number;
  /** The bytes that the vaults take alone, and the bytes that they share with their clones. */
  bytes: number;
  sharedBytes: number;
}

/** A vault is removed once gitbak has run on this many days since its clone went. */
const DAYS_KEPT = 30;

const DAYS_WARNED = 7;

/** The most recently updated first. A vault that cannot be read is passed over. */
export function listVaults(folder: string): ListedVault[] {
  const found = listIfPresent(folder).flatMap((name) => {
    const path = join(folder, name);
    try {
      const record = isWholeAt(path) ? new VaultState(path).record.read() : undefined;
      return record ? { path, record, fate: fateOf(path, record) } : [];
    } catch {
      return [];
    }
  });
  return found.sort((one, other) => other.record.updatedAt - one.record.updatedAt);
}

export function isLost({ fate }: ListedVault): boolean {
  return fate === 'gone' || fate === 'replaced';
}

/** The vault, and the lost ones among `all` of the repositories in the same project. Outermost first. */
export function lostTogether(vault: ListedVault, all: readonly ListedVault[]): ListedVault[] {
  const lost = [vault, ...all.filter((each) => isLost(each) && each.path !== vault.path)];
  const isIn = (outer: ListedVault, inner: ListedVault): boolean =>
    pathWithin(outer.record.root, inner.record.root) !== undefined;
  lost.sort((one, other) => one.record.root.length - other.record.root.length);
  const outermost = lost.find((each) => isIn(each, vault)) ?? vault;
  return lost.filter((each) => isIn(outermost, each));
}

export function daysLeft({ record }: ListedVault): number {
  return Math.max(0, DAYS_KEPT - (record.goneDays?.length ?? 0));
}

export function fateOf(path: string, { gitFolder, inode, device, isBeside }: VaultRecord): Fate {
  if (isWholeAt(gitFolder)) {
    // A new repository often gets the inode of the deleted repository, so check its link too.
    const link = vaultLinkAt(gitFolder);
    return link?.path === path && link.home === inode && String(statSync(gitFolder, { bigint: true }).ino) === inode
      ? 'present'
      : 'replaced';
  }
  // A file system may get another device number at each boot. If the vault lay on the clone's file system, the vault's
  // number is the present one.
  return deviceOf(gitFolder) === (isBeside ? deviceOf(path) : device) ? 'gone' : 'unreachable';
}

/**
 * Warnings about vaults whose clones are lost: a vault of an earlier repository at `root`, and any vault that is about
 * to expire.
 */
export function vaultWarnings(folder: string, root: string, rescuedFrom?: string): Warning[] {
  return listVaults(folder)
    .filter(isLost)
    .flatMap((vault) => {
      const { record } = vault;
      if (daysLeft(vault) <= DAYS_WARNED) return lastDaysWarning(record.root, daysLeft(vault));
      const message =
        'an earlier repository in this folder was replaced; its checkpoints are missing here, and safe in its vault';
      return record.root === root && !record.isRescued && vault.path !== rescuedFrom
        ? { code: 'replaced', message, hint: rescueHint(root) }
        : [];
    });
}

/**
 * An error with a rescue hint, if `path` lay in a repository that is gone and has left a vault. `below` is the root of
 * a repository that holds `path` now.
 */
export function lostRepositoryAt(
  folder: string,
  path: string,
  { orReplaced = false, below = '' } = {},
): GitbakError | undefined {
  // A linked work tree lies elsewhere, and names its clone.
  const places = [path, namedGitFolder(path)];
  const root = listVaults(folder).find(
    ({ fate, record }) =>
      (fate === 'gone' || (orReplaced && fate === 'replaced')) &&
      places.some((place) => pathWithin(record.root, place) !== undefined) &&
      record.root.length > below.length,
  )?.record.root;
  if (root === undefined) return undefined;
  return repositoryError(`the repository at ${quoted(root)} is gone`, rescueHint(root));
}

/** Counts today for each vault whose clone is lost, and removes those whose days are up. Returns what to tell. */
export async function expireVaults(like: Repository, folder: string, now: number): Promise<Warning[]> {
  const today = localTime(now).slice(0, 10);
  const warnings: Warning[] = [];
  const all = listVaults(folder);
  const throwaways = new Set<ListedVault>();
  for (const vault of all) {
    const { path, record, fate } = vault;
    const hasJustGone = fate === 'gone' && !record.goneDays?.length && !isPresent(record.root);
    if (hasJustGone && (await holdsNothingOwn(like, path, record).catch(() => false))) throwaways.add(vault);
  }
  for (const vault of all) {
    const { path, record, fate } = vault;
    const days = record.goneDays ?? [];
    if (fate === 'unreachable' || (fate === 'present' ? days.length === 0 : days.includes(today))) continue;
    // A clean submodule is worth nothing alone, but the rescue of the project around it needs it.
    if (lostTogether(vault, all).every((each) => throwaways.has(each))) {
      removeVault(path);
      continue;
    }
    if (fate !== 'present' && daysLeft(vault) === 0) {
      removeVault(path);
      warnings.push({
        message: `${quoted(record.root)} has been gone for ${DAYS_KEPT} days of use, so its vault was removed`,
      });
      continue;
    }
    await updateRecord(path, () => ({ goneDays: fate === 'present' ? [] : [...days, today] }));
    if (fate !== 'present' && daysLeft(vault) <= DAYS_WARNED)
      warnings.push(lastDaysWarning(record.root, daysLeft(vault) - 1));
  }
  return warnings;
}

export function sizeOfVaults(folder: string): VaultsSize {
  const vaults = listVaults(folder);
  const sizes = vaults.map(({ path }) => sizeOfTree(path));
  const [bytes, sharedBytes] = [sum(pluck(sizes, 'own')), sum(pluck(sizes, 'shared'))];
  return { count: vaults.length, lost: vaults.filter(isLost).length, bytes, sharedBytes };
}

export function removeVault(path: string): void {
  // Remove the record first, so that a half-removed folder does not count as a vault.
  new VaultState(path).record.remove();
  removeTree(path);
}

export function updateRecord(
  path: string,
  change: (record: VaultRecord) => Partial<VaultRecord>,
): Promise<VaultRecord> {
  return new VaultState(path).record.update((record) => {
    if (!record) throw repositoryError(`the vault at ${quoted(path)} is gone`);
    return { ...record, ...change(record) };
  });
}

function lastDaysWarning(root: string, days: number): Warning {
  return {
    message: `${quoted(root)} is gone, and its vault will be removed after ${plural(days, 'more day')} of use`,
    hint: rescueHint(root),
  };
}

function rescueHint(root: string): string {
  return `to get it back, run: gitbak rescue ${shellWord(root)}`;
}
