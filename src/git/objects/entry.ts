import { cutLoose, type RawPath } from '../paths.js';

/** What a tree or the index holds for one path. */
export interface Entry {
  mode: string;
  oid: string;
}

/** Null stands for a path that is removed. */
export type Changes = ReadonlyMap<RawPath, Entry | null>;

/** For each unmerged path, the index's three versions: the common one, ours and theirs. */
export type Conflicts = [path: RawPath, stages: (Entry | null)[]][];

export const FOLDER = '40000';
export const SUBMODULE = '160000';
export const EXECUTABLE = '100755';
const PLAIN_FILE = '100644';

export function isFileEntry(entry: Entry | null | undefined): entry is Entry {
  return entry?.mode.startsWith('100') ?? false;
}

/** git prints an absent side as mode 000000. */
export function entryOrNull(mode: string | undefined, oid: string | undefined): Entry | null {
  return mode && oid && mode !== '000000' ? { mode, oid } : null;
}

export function isSameEntry(one: Entry | null | undefined, other: Entry | null | undefined): boolean {
  return one?.mode === other?.mode && one?.oid === other?.oid;
}

/** For an entry that is kept for long. */
export function compactCopy({ mode, oid }: Entry): Entry {
  return { mode: mode === PLAIN_FILE ? PLAIN_FILE : mode, oid: cutLoose(oid) };
}
