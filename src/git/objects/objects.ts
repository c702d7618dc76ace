import { uniqueName } from '../../platform/files.js';
import type { CommandResult } from '../../process/types.js';
import { createHash } from '../../support/hash.js';
import { halves, pluck } from '../../support/lists.js';
import type { ObjectStore } from '../stores.js';
import type { Entry } from './entry.js';

export interface GitObject {
  type: 'commit' | 'tree' | 'blob';
  oid: string;
  content: Buffer;
}

export interface Asking {
  /**
   * The answer only prepares a read, which fails by itself if the object is gone. It may then come from a running
   * process, which can still have a removed pack open.
   */
  onlyToRead?: boolean;
}

const MOST_UNBUFFERED = 200;
// No ref can have this name, and no file is likely to hold it. It is asked for last, so that git's "missing" marks the
// end of the answers.
const NO_OBJECT = `*${uniqueName()}`;
const BYTES_AT_A_TIME = 8 * 1024 * 1024;
// git 2.55 dies of a loose object with a damaged header, which older versions call missing.
const DAMAGED_HEADER = /loose object (\w+) \(stored in .* is corrupt/s;
const DAMAGED_CONTENT = /(?:unable to stream|packed object) ([0-9a-f]{40,})/;

export function makeObject(repo: ObjectStore, type: GitObject['type'], content: Buffer): GitObject {
  const oid = createHash(repo.hash).update(objectHeader({ type, content })).update(content).digest('hex');
  return { type, oid, content };
}

export function objectHeader({ type, content }: Omit<GitObject, 'oid'>): Buffer {
  return Buffer.from(`${type} ${content.length}\0`);
}

/** zlib's default buffers would cost 270KB a call. zlib is loaded late, since most commands store nothing. */
export function compress(content: Buffer): Buffer {
  const { deflateSync } = process.getBuiltinModule('node:zlib');
  const isSmall = content.length < 2048;
  return deflateSync(content, {
    level: 1,
    memLevel: isSmall ? 1 : 6,
    windowBits: isSmall ? 10 : 14,
    chunkSize: content.length + 64,
  });
}

/** One answer for each name, in order: undefined for what is missing, or is a tag. */
export async function readObjects(repo: ObjectStore, names: readonly string[]): Promise<(GitObject | undefined)[]> {
  if (names.length === 0) return [];
  const { stdout } = await passingOverCorrupt(names, (some) =>
    suitRunningProcess(names)
      ? askRunningProcess(repo, 'contents', some)
      : repo.git.run(['cat-file', '--batch', '--buffer'], { stdin: oneALine(some) }),
  );
  let offset = 0;
  return names.map(() => {
    const headerEnd = stdout.indexOf('\n', offset);
    const [, oid, type, size] = /^(\w+) (\w+) (\d+)$/.exec(stdout.toString('latin1', offset, headerEnd)) ?? [];
    offset = headerEnd + 1;
    if (!oid) return undefined;
    const content = stdout.subarray(offset, offset + Number(size));
    offset += content.length + 1;
    return type === 'commit' || type === 'tree' || type === 'blob' ? { type, oid, content } : undefined;
  });
}

/** The objects that the store gives back byte for byte. */
export async function findSound(repo: ObjectStore, objects: readonly GitObject[]): Promise<GitObject[]> {
  const stored = await readObjects(repo, pluck(objects, 'oid')).catch(() => undefined);
  if (stored) return objects.filter(({ content }, index) => stored[index]?.content.equals(content));
  // git gives up at the first corrupt object.
  const [first, second] = halves(objects);
  return objects.length > 1 ? [...(await findSound(repo, first)), ...(await findSound(repo, second))] : [];
}

// Only names that start with an id, whose meaning never changes. A running `git cat-file` writes each answer by itself,
// so for many names a new, buffered process is quicker.
function suitRunningProcess(names: readonly string[]): boolean {
  return names.length <= MOST_UNBUFFERED && names.every((name) => /^[0-9a-f]{40}/.test(name));
}

function askRunningProcess(
  repo: ObjectStore,
  command: 'contents' | 'info',
  names: readonly string[],
): Promise<CommandResult> {
  const takesCommands = repo.features.has('cat-file --batch-command');
  return repo.git.run(['cat-file', takesCommands ? '--batch-command' : '--batch'], {
    stdin: oneALine([...names, NO_OBJECT].map((name) => (takesCommands ? `${command} ${name}` : name))),
    lastOutput: `${NO_OBJECT} missing\n`,
  });
}

/** One answer for each name, in order: undefined for what is missing. It reads no content. */
export async function describeObjects(
  repo: ObjectStore,
  names: readonly string[],
  { onlyToRead }: Asking = {},
): Promise<({ oid: string; type: string; size: number } | undefined)[]> {
  if (names.length === 0) return [];
  const mayReuse = onlyToRead && suitRunningProcess(names) && repo.features.has('cat-file --batch-command');
  const text = mayReuse
    ? (await passingOverCorrupt(names, (some) => askRunningProcess(repo, 'info', some))).stdout.toString('latin1')
    : await batchCheck(repo, names, ['objectname', 'objecttype', 'objectsize']);
  return rowsOf(text, names).map(([oid, type = '', size]) => (oid ? { oid, type, size: Number(size) } : undefined));
}

/** These fields of git-cat-file(1) for each name, in order. An empty list for an object that is missing. */
async function readFields(repo: ObjectStore, names: readonly string[], fields: readonly string[]): Promise<string[][]> {
  return rowsOf(await batchCheck(repo, names, fields), names);
}

function rowsOf(text: string, names: readonly string[]): string[][] {
  return text
    .split('\n', names.length)
    .map((line) => (/ (missing|ambiguous|submodule)$/.test(line) ? [] : line.split(' ')));
}

async function batchCheck(repo: ObjectStore, names: readonly string[], fields: readonly string[]): Promise<string> {
  const args = ['cat-file', `--batch-check=${fields.map((field) => `%(${field})`).join(' ')}`, '--buffer'];
  if (names.length === 0) return '';
  return (await passingOverCorrupt(names, (some) => repo.git.run(args, { stdin: oneALine(some) }))).stdout.toString(
    'latin1',
  );
}

/** Asks again without each object that git dies of, as `complaint` names it. */
function passingOverCorrupt<T>(
  names: readonly string[],
  ask: (names: readonly string[]) => Promise<T>,
  complaint: RegExp = DAMAGED_HEADER,
): Promise<T> {
  return ask(names).catch((error: Error) => {
    const [, oid = ''] = complaint.exec(error.message) ?? [];
    if (!oid || !names.some((name) => name.startsWith(oid))) throw error;
    return passingOverCorrupt(
      names.map((name) => (name.startsWith(oid) ? 'gitbak/no/such/object' : name)),
      ask,
      complaint,
    );
  });
}

/** The ids that name no commit. */
export async function findNonCommits(repo: ObjectStore, oids: readonly string[]): Promise<Set<string>> {
  const text = await batchCheck(repo, oids, ['objecttype']);
  // There may be tens of thousands of ids, and usually all are commits, so test for that before splitting the text.
  const types = text === 'commit\n'.repeat(oids.length) ? [] : text.split('\n');
  return new Set(types.flatMap((type, index) => (type !== 'commit' && oids[index]) || []));
}

/** The size of each of these objects that is there. */
export async function sizesOf(repo: ObjectStore, oids: readonly string[], how?: Asking): Promise<Map<string, number>> {
  const found = await describeObjects(repo, [...new Set(oids)], how);
  return new Map(found.flatMap((object) => (object ? [[object.oid, object.size]] : [])));
}

/**
 * What `read` makes of each blob that is there and no larger than `largest`. Only a few are in memory at a time. A blob
 * that git cannot unpack counts as absent, so that it does not stop a save, unless `refusesCorrupt` is set.
 */
export async function mapSmallBlobs<T>(
  repo: ObjectStore,
  oids: readonly string[],
  largest: number,
  read: (content: Buffer) => T | undefined,
  { refusesCorrupt = false }: { refusesCorrupt?: boolean } = {},
): Promise<Map<string, T>> {
  const found = new Map<string, T>();
  const small = [...(await sizesOf(repo, oids, { onlyToRead: true }))].filter(([, size]) => size <= largest);
  const ask = (some: readonly string[]): ReturnType<typeof readObjects> => readObjects(repo, some);
  while (small.length > 0) {
    let [count, bytes] = [0, 0];
    while (count < small.length && bytes <= BYTES_AT_A_TIME) bytes += small[count++]?.[1] ?? 0;
    const batch = pluck(small.splice(0, count), 0);
    for (const object of await (refusesCorrupt ? ask(batch) : passingOverCorrupt(batch, ask, DAMAGED_CONTENT))) {
      const value = object?.type === 'blob' ? read(object.content) : undefined;
      if (object && value !== undefined) found.set(object.oid, value);
    }
  }
  return found;
}

/** The bytes that each object takes on disk, or 0 for one that is missing. */
export async function sizesOnDisk(repo: ObjectStore, oids: readonly string[]): Promise<number[]> {
  return (await readFields(repo, oids, ['objectsize:disk'])).map(([size = 0]) => Number(size));
}

export interface StoredObject {
  oid: string;
  isBlob: boolean;
  size: number;
  sizeOnDisk: number;
  /** The object that a pack stores it as a difference from. */
  base: string | undefined;
}

/** How each of these objects is stored. Missing objects are left out. */
export async function describeStorage(repo: ObjectStore, oids: readonly string[]): Promise<StoredObject[]> {
  const rows = await readFields(repo, oids, ['objectname', 'objecttype', 'objectsize', 'objectsize:disk', 'deltabase']);
  return rows.flatMap(([oid = '', type, size, onDisk, base]) => {
    if (base === undefined) return [];
    const sizes = { size: Number(size), sizeOnDisk: Number(onDisk) };
    return { oid, isBlob: type === 'blob', ...sizes, base: /^0+$/.test(base) ? undefined : base };
  });
}

export function oneALine(names: readonly string[]): Buffer {
  return Buffer.from(names.length > 0 ? `${names.join('\n')}\n` : '', 'latin1');
}

/** The id that `git add` would give a file at that path, if it had this content. Undefined if a filter fails. */
export async function hashAs(repo: ObjectStore, path: string, content: Buffer): Promise<string | undefined> {
  const { stdout, exitCode } = await repo.git.run(['hash-object', '--stdin', `--path=${path}`], {
    stdin: content,
    allow: 'any',
  });
  return exitCode === 0 ? stdout.toString().trim() : undefined;
}

export function isEmptyFile(store: ObjectStore, entry: Entry | null | undefined): boolean {
  return entry?.oid === makeObject(store, 'blob', Buffer.alloc(0)).oid;
}
