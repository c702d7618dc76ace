// A vault's refs, record and settings, stored as the files of one commit. Each bundle carries such a commit.

import { parseRefLines } from '../../git/bundle.js';
import { diffTrees } from '../../git/diff.js';
import { readCommit } from '../../git/history.js';
import type { KeptFile } from '../../git/kept-settings.js';
import { FALLBACK_PERSON, makeCommit, signature } from '../../git/objects/commit.js';
import type { Entry } from '../../git/objects/entry.js';
import { EXECUTABLE } from '../../git/objects/entry.js';
import { writeObjects } from '../../git/objects/loose.js';
import { makeObject, readObjects } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import type { RawPath } from '../../git/paths.js';
import { isUnsafePath, toRawPath, toText } from '../../git/paths.js';
import { branchRef } from '../../git/refs/branch.js';
import { OBJECT_ID } from '../../git/refs/head.js';
import type { Repository } from '../../git/stores.js';
import type { VaultRecord } from '../../state/records.js';
import { repositoryError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { parseJson } from '../../support/text.js';

export type BackedUpRecord = Pick<
  VaultRecord,
  | 'root'
  | 'head'
  | 'stash'
  | 'private'
  | 'isClean'
  | 'isHidden'
  | 'hasOwnContent'
  | 'isGoing'
  | 'headLostAfter'
  | 'operation'
> & {
  /** The salt in the names of the Git LFS files at the destination. */
  salt: string;
  lacksPrivate?: boolean;
};

export interface VaultContents {
  record: BackedUpRecord;
  refs: Map<string, string>;
  shallow: string[];
  /** The ids of the files of Git LFS. */
  largeFiles: string[];
  /** By their paths in the clone's git directory. */
  settings: Map<string, KeptFile>;
}

const SETTINGS = 'clone/';

/** `files` is the commit with the latest files. It and the `head` list are stored only for a recovery by hand. */
export async function writeContents(
  store: Repository,
  contents: VaultContents,
  files: string | null,
  time: number,
): Promise<{ commit: string; tree: string }> {
  const { record, refs, shallow, largeFiles, settings } = contents;
  const { branch, commit } = record.head;
  const lists = {
    record: [JSON.stringify(record)],
    refs: [...refs].map(([ref, oid]) => `${oid} ${ref}`),
    head: [branch ? `ref: ${branchRef(branch)}` : (commit ?? '')],
    files: files ? [files] : [],
    shallow,
    lfs: largeFiles,
  };
  const all: [string, KeptFile][] = [
    ...Object.entries(lists).map(([name, lines]): [string, KeptFile] => [
      name,
      { content: Buffer.from(lines.map((line) => `${line}\n`).join('')) },
    ]),
    ...[...settings].map(([name, file]): [string, KeptFile] => [SETTINGS + name, file]),
  ];
  const blobs = all.map(([name, file]) => ({ name, file, blob: makeObject(store, 'blob', file.content) }));
  const trees = new Trees(store);
  const entries = blobs.map(({ name, file, blob }): [RawPath, Entry] => [
    toRawPath(name),
    { mode: file.isExecutable ? EXECUTABLE : '100644', oid: blob.oid },
  ]);
  const tree = await trees.edit(trees.empty, new Map(entries));
  const person = signature(FALLBACK_PERSON, time);
  const made = makeCommit(store, {
    tree: tree.oid,
    parents: [],
    author: person,
    committer: person,
    message: `Backup of ${new Date(time).toISOString()}\n`,
  });
  await writeObjects(store, [...pluck(blobs, 'blob'), ...tree.objects, made]);
  return { commit: made.oid, tree: tree.oid };
}

export async function readContents(store: Repository, oid: string): Promise<VaultContents & { time: number }> {
  const commit = await readCommit(store, oid);
  const entries = commit ? await diffTrees(store, new Trees(store).empty, commit.tree) : [];
  const blobs = await readObjects(
    store,
    entries.map(({ to }) => to?.oid ?? ''),
  );
  const files = new Map(
    entries.map(({ path, to }, index) => [
      toText(path),
      { content: blobs[index]?.content ?? Buffer.alloc(0), isExecutable: to?.mode === EXECUTABLE },
    ]),
  );
  const textOf = (name: string): string => files.get(name)?.content.toString() ?? '';
  const idsIn = (name: string): string[] => textOf(name).match(/^[0-9a-f]{40,64}$/gm) ?? [];
  const record = parseJson(textOf('record')) as BackedUpRecord | undefined;
  if (!commit || typeof record?.root !== 'string' || !record.head || !Array.isArray(record.stash))
    throw repositoryError('it does not tell what the project held');
  const commits = [record.head.commit ?? [], pluck(record.stash, 'commit')].flat();
  if (!commits.every((each) => OBJECT_ID.test(each))) throw repositoryError('it names something that is no commit');
  // age does not prove who wrote a backup, so no path in it is trusted.
  const isSetting = (name: string): boolean =>
    name.startsWith(SETTINGS) && !isUnsafePath(toRawPath(name)) && !name.includes('\\');
  return {
    record,
    refs: parseRefLines(textOf('refs')),
    shallow: idsIn('shallow'),
    largeFiles: idsIn('lfs'),
    settings: new Map(
      [...files].flatMap(([name, file]) => (isSetting(name) ? [[name.slice(SETTINGS.length), file]] : [])),
    ),
    time: Date.parse(commit.message.trim().split(' ').at(-1) ?? '') || commit.time,
  };
}
