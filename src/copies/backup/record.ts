// What this machine knows of its backup, without asking the destination.

import { statSync } from 'node:fs';
import { dirname } from 'node:path';
import { bareAt } from '../../git/bare.js';
import { GitConfig } from '../../git/config.js';
import { isTurnedOffIn } from '../../git/kept-settings.js';
import type { Clone, Vault } from '../../git/stores.js';
import { pathWithin } from '../../platform/paths.js';
import type { BackupSetup, SentRecord } from '../../state/records.js';
import { backupSetupFile, VaultState } from '../../state/state.js';
import { randomHex, shortHash } from '../../support/hash.js';
import { withoutCredentials } from '../../support/text.js';
import { HOUR } from '../../support/units.js';
import { listVaults } from '../vault/list.js';

export interface BackupStatus {
  destination: string;
  /** When it was last sent. Null if it never was. */
  time: string | null;
  /** Since when the vault has held something that the backup lacks. Null if the backup is up to date. */
  behindSince: string | null;
  isOverdue: boolean;
  /** `git config gitbak.backup false` leaves it out. */
  isLeftOut: boolean;
  /** Why the last try failed, or why there can be none. */
  problem: string | null;
}

const OVERDUE_MS = HOUR;

export function readSetup(): BackupSetup | undefined {
  return backupSetupFile().read();
}

/** The vault's record, less what it has sent under another set-up. A copy of a vault gets a name of its own. */
export function sentRecordOf(vault: string, setup: BackupSetup): SentRecord {
  const home = String(statSync(vault, { bigint: true }).ino);
  const stamp = shortHash(JSON.stringify([setup.destination, setup.recipient, setup.withPrivate]));
  const known = new VaultState(vault).backup.read();
  if (known?.home === home && known.setup === stamp) return known;
  const { id, salt } = known?.home === home ? known : { id: randomHex(8), salt: randomHex(16) };
  return { id, salt, home, setup: stamp, files: [] };
}

/** Undefined if the backup has all that the vault has. */
export function behindSince(vault: string, setup: BackupSetup): number | undefined {
  const unsentSince = new VaultState(vault).record.read()?.unsentSince;
  const { last, error } = sentRecordOf(vault, setup);
  // After a failure, nothing is known of what the destination has.
  return last ? (unsentSince ?? (error ? last.sentAt : undefined)) : Math.max(setup.time, unsentSince ?? 0);
}

/** Whether `gitbak.backup` is off in the git config of the vault's clone, or of a project around that clone. */
export async function isLeftOut(vault: Vault): Promise<boolean> {
  const root = new VaultState(vault.root).record.read()?.root ?? '';
  for (const { path, record, fate } of listVaults(dirname(vault.root))) {
    const isAround = fate === 'present' && pathWithin(record.root, root) !== undefined;
    const gitFolder = fate === 'present' ? record.gitFolder : undefined;
    if ((isAround || path === vault.root) && (await isTurnedOffIn(bareAt(vault, path), gitFolder, 'gitbak.backup')))
      return true;
  }
  return false;
}

/** Undefined if no backup is set up. */
export async function backupStatus(repo: Clone, now: number): Promise<BackupStatus | undefined> {
  const [setup, { vault }] = [readSetup(), repo];
  if (!setup) return undefined;
  const isOut = vault ? await isLeftOut(vault) : !(await GitConfig.read(repo)).isOn('gitbak.backup', true);
  const sent = vault && sentRecordOf(vault.root, setup);
  const since = isOut ? undefined : vault ? behindSince(vault.root, setup) : setup.time;
  const asText = (time: number | undefined): string | null =>
    time === undefined ? null : new Date(time).toISOString();
  return {
    destination: withoutCredentials(setup.destination),
    time: asText(sent?.last?.sentAt),
    behindSince: asText(since),
    isOverdue: since !== undefined && now - since > OVERDUE_MS,
    isLeftOut: isOut,
    problem: isOut ? null : sent ? (sent.error ?? null) : 'only a project with a vault is backed up',
  };
}

/** Notes the error for `status`, until a send works. With `isLost`, the next send writes everything anew. */
export async function noteFailure(
  vault: string,
  setup: BackupSetup,
  error: string,
  { isLost = false } = {},
): Promise<void> {
  await new VaultState(vault).backup.update(() => ({
    ...sentRecordOf(vault, setup),
    ...(isLost && { files: [] }),
    error,
  }));
}
