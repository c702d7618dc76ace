// Tells what git has done to a clone from what a deletion has. The second must not spread to the vault.

import { gitRows } from '../../checkpoint/events/log.js';
import { siblingsOf } from '../../git/git-dir.js';
import { withKeptSettings } from '../../git/mirror.js';
import { hasRefFile, stampOfPackedRefs } from '../../git/refs/ref-files.js';
import type { Clone, Repository, Vault } from '../../git/stores.js';
import { statIfPresent } from '../../platform/files.js';
import type { VaultRecord } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { HOUR } from '../../support/units.js';

export interface Signs {
  /** The refs whose own file has gone, so that git shows an older, packed value. */
  rolledBack: Set<string>;
  /** A file that git and gitbak never remove has just gone. */
  hasLostFile: boolean;
  /** What the vault's record is to note, for the next look. */
  noted: Pick<VaultRecord, 'packedStamp' | 'fileLostAt'>;
}

// After this, a file that has gone is taken to have been removed on purpose.
const DOUBT_MS = HOUR;

/** `stamp` is that of the packed refs, from before the clone's refs were listed. */
export function findSigns(
  clone: Clone,
  vault: Vault,
  record: VaultRecord | undefined,
  stamp: string | undefined,
  moved: readonly string[],
): Signs {
  // git moves a ref by writing its file, and takes that away only by packing it.
  const isAsPacked = !!stamp && stamp === record?.packedStamp && stamp === stampOfPackedRefs(clone);
  const rolledBack = new Set(isAsPacked ? moved.filter((ref) => !hasRefFile(clone, ref)) : []);
  const isLost = (!stamp && !!record?.packedStamp) || hasLostLog(clone, vault) || hasLostHistory(clone, vault);
  const fileLostAt = isLost ? (record?.fileLostAt ?? Date.now()) : undefined;
  const hasLostFile = !!fileLostAt && Date.now() - fileLostAt < DOUBT_MS;
  return {
    rolledBack,
    hasLostFile,
    noted: { packedStamp: stamp ?? (hasLostFile ? record?.packedStamp : undefined), fileLostAt },
  };
}

/** Whether the clone's log of events has nothing in common with the vault's copy. */
function hasLostLog(clone: Clone, vault: Vault): boolean {
  const [first] = gitRows(clone);
  // Only a young log can be such a one, which spares reading the copy at each update.
  if (first && Date.now() - first.time > 2 * DOUBT_MS) return false;
  const last = gitRows(withKeptSettings(vault)).at(-1);
  return !!last && (!first || first.time > last.time);
}

/** It only grows, until it is thinned, and then the vault's copy is too. */
function hasLostHistory(clone: Clone, vault: Vault): boolean {
  const sizeIn = (repo: Repository): bigint => statIfPresent(stateOf(repo).history.path)?.size ?? 0n;
  return sizeIn(withKeptSettings(vault)) > sizeIn(siblingsOf(clone)[0] ?? clone);
}
