import { type GitbakError, repositoryError } from '../../support/errors.js';
import { inBatches } from '../../support/lists.js';
import { childOf, foldCase, foldersAbove, foldersAboveAll, nameOf, parentOf, type RawPath } from '../paths.js';
import type { ObjectStore } from '../stores.js';
import { type Changes, type Entry, FOLDER } from './entry.js';
import { type GitObject, makeObject, readObjects } from './objects.js';

/** An entry as a tree stores it, with a character for each byte. Most are only ever copied. */
type Row = string;
type Listing = ReadonlyMap<string, Row>;

const FOLDER_ROW = `${FOLDER} `;
const MOST_PARSED = 64;
const MOST_BY_PATH = 100;
// The most trees that are read at once, or kept for the next scan. git's answer is in memory three times while it is
// read, and a bulk edit seldom comes twice.
const MANY_TREES = 1000;

export interface BuiltTree {
  oid: string;
  /** The new trees, which exist only here until they are written. */
  objects: GitObject[];
}

/**
 * Reads and edits trees one folder at a time. Going through an index would cost time for every file in the
 * repository; this costs time only for the folders above the changed paths.
 */
export class Trees {
  readonly empty: string;
  readonly #repo: ObjectStore;
  #recent = new Map<string, Buffer>();
  #older = new Map<string, Buffer>();
  #parsed = new Map<string, Listing>();

  constructor(repo: ObjectStore) {
    this.#repo = repo;
    this.empty = makeObject(repo, 'tree', Buffer.alloc(0)).oid;
  }

  /** Forgets what has not been used since the call before, which keeps memory flat. */
  trim(): void {
    this.#older = this.#recent.size > MANY_TREES ? new Map() : this.#recent;
    this.#recent = new Map();
    this.#parsed = new Map();
  }

  async ofCommit(commit: string | null): Promise<string> {
    if (!commit) return this.empty;
    const [tree] = await readObjects(this.#repo, [`${commit}^{tree}`]);
    if (!tree) throw missing(`the tree of commit ${commit}`);
    this.#recent.set(tree.oid, tree.content);
    return tree.oid;
  }

  /** What `root` holds at each of these paths, folders included. */
  async lookUp(root: string, paths: readonly RawPath[]): Promise<Map<RawPath, Entry>> {
    if (paths.length === 0) return new Map();
    const folders = await this.#findFolders(root, paths);
    const found = new Map<RawPath, Entry>();
    for (const [folder, inside] of byFolder(paths)) {
      const oid = folders.get(folder);
      // A folder usually lacks a single name that is asked for, such as .gitattributes. Searching the bytes saves
      // parsing the tree.
      const isAbsent =
        oid &&
        inside.length === 1 &&
        this.#content(oid)?.includes(` ${nameOf(inside[0] ?? '')}\0`, 0, 'latin1') === false;
      if (isAbsent) continue;
      const listing = this.#listing(oid);
      for (const path of inside) {
        const row = listing.get(nameOf(path));
        if (row) found.set(path, toEntry(row));
      }
    }
    return found;
  }

  /** The paths in `root` that are one of these, in any letter case. */
  async findSpellings(root: string, paths: readonly RawPath[]): Promise<RawPath[]> {
    const [asked, above] = [new Set(paths.map(foldCase)), new Set(paths.flatMap(foldersAbove).map(foldCase))];
    const found: RawPath[] = [];
    for (let level = new Map(paths.length > 0 ? [['', root]] : []); level.size > 0; ) {
      await this.#read([...level.values()].filter((oid) => !this.#content(oid)));
      const next = new Map<RawPath, string>();
      for (const [folder, oid] of level) {
        for (const [name, row] of this.#listing(oid)) {
          const path = childOf(folder, name);
          if (asked.has(foldCase(path))) found.push(path);
          if (isFolder(row) && above.has(foldCase(path))) next.set(path, toEntry(row).oid);
        }
      }
      level = next;
    }
    return found;
  }

  /** Reads, with one process, the folders above these paths in each of the trees. */
  async preload(roots: readonly string[], paths: readonly RawPath[]): Promise<void> {
    const folders = [...new Set(paths.flatMap(foldersAbove))].filter((folder) => !/[\r\n]/.test(folder));
    await this.#read([...new Set(roots)].flatMap((root) => [root, ...folders.map((folder) => `${root}:${folder}`)]));
  }

  /** A change to null removes a file. It removes a folder only with `removesFolders`. */
  async edit(root: string, changes: Changes, { removesFolders = false } = {}): Promise<BuiltTree> {
    // git knows the empty tree without storing it, but `git fsck` reports it as missing once a commit refers to it.
    if (changes.size === 0 && root !== this.empty) return { oid: root, objects: [] };
    const folders = await this.#findFolders(root, [...changes.keys()]);
    const changed = byFolder(changes.keys());
    const subfolders = byFolder([...folders.keys()].slice(1));
    const filled = foldersAboveAll([...changes.keys()].filter((path) => changes.get(path)));
    const built = new Map<RawPath, GitObject>();
    // Longest first, so that each folder is finished before its parent. The root comes last.
    for (const folder of [...folders.keys()].sort((one, other) => other.length - one.length)) {
      const listing = new Map(this.#listing(folders.get(folder)));
      for (const path of changed.get(folder) ?? []) {
        const entry = changes.get(path);
        if (entry) listing.set(nameOf(path), toRow(nameOf(path), entry));
        else if (removesFolders || !isFolder(listing.get(nameOf(path)))) listing.delete(nameOf(path));
      }
      for (const path of subfolders.get(folder) ?? []) {
        const tree = built.get(path);
        // If no change adds a file below the path, and the path is no folder, then a file has taken the folder's place
        // or was there all along.
        if (!filled.has(path) && !isFolder(listing.get(nameOf(path)))) built.delete(path);
        else if (tree) listing.set(nameOf(path), toRow(nameOf(path), { mode: FOLDER, oid: tree.oid }));
        else listing.delete(nameOf(path));
      }
      if (listing.size > 0 || folder === '') built.set(folder, makeObject(this.#repo, 'tree', serialize(listing)));
    }
    for (const { oid, content } of built.values()) this.#recent.set(oid, content);
    return { oid: built.get('')?.oid ?? root, objects: [...built.values()] };
  }

  /** The tree of each folder above these paths, parents first. Undefined where `root` has no such folder. */
  async #findFolders(root: string, paths: readonly RawPath[]): Promise<Map<RawPath, string | undefined>> {
    const wanted = foldersAboveAll(paths);
    const subfolders = byFolder(wanted);
    const folders = new Map<RawPath, string | undefined>([['', root]]);
    for (const [folder, oid] of folders) {
      if (oid && oid !== this.empty && !this.#content(oid)) {
        // A few folders are asked for by path, with one process. Many go by level, since git walks anew to each path.
        const byPath = (next: RawPath): string[] =>
          wanted.size > MOST_BY_PATH || /[\r\n]/.test(next) ? [] : [`${root}:${next}`];
        const names = [...wanted].flatMap((next) => (folders.has(next) ? (folders.get(next) ?? []) : byPath(next)));
        await this.#read([...new Set([oid, ...names])].filter((name) => !this.#content(name)));
      }
      for (const path of subfolders.get(folder) ?? []) {
        const row = this.#listing(oid).get(nameOf(path));
        folders.set(path, isFolder(row) ? toEntry(row).oid : undefined);
      }
    }
    return folders;
  }

  async #read(names: readonly string[]): Promise<void> {
    for (const batch of inBatches(names, MANY_TREES))
      for (const tree of await readObjects(this.#repo, batch))
        if (tree?.type === 'tree') this.#recent.set(tree.oid, Buffer.from(tree.content));
  }

  #content(oid: string): Buffer | undefined {
    const content = this.#recent.get(oid) ?? this.#older.get(oid);
    if (content) this.#recent.set(oid, content);
    return content;
  }

  #listing(oid: string | undefined): Listing {
    if (!oid || oid === this.empty) return new Map();
    const content = this.#content(oid);
    if (!content) throw missing(`the tree ${oid}`);
    const listing = this.#parsed.get(oid) ?? parse(content, oid.length / 2);
    // A listing takes many times the memory of its tree.
    if (this.#parsed.size >= MOST_PARSED) this.#parsed.clear();
    this.#parsed.set(oid, listing);
    return listing;
  }
}

function byFolder(paths: Iterable<RawPath>): Map<RawPath, RawPath[]> {
  const groups = new Map<RawPath, RawPath[]>();
  for (const path of paths) if (!groups.get(parentOf(path))?.push(path)) groups.set(parentOf(path), [path]);
  return groups;
}

function parse(content: Buffer, oidBytes: number): Listing {
  const [listing, text] = [new Map<string, Row>(), content.toString('latin1')];
  for (let offset = 0; offset < text.length; ) {
    const space = text.indexOf(' ', offset);
    const end = text.indexOf('\0', space);
    if (space === -1 || end === -1) break;
    // Some old tools wrote 040000.
    const start = text[offset] === '0' ? offset + 1 : offset;
    offset = end + 1 + oidBytes;
    listing.set(text.slice(space + 1, end), text.slice(start, offset));
  }
  return listing;
}

function serialize(listing: Listing): Buffer {
  // git sorts a folder as if its name ended in a slash.
  const keys = [...listing.keys()].map((name) => (isFolder(listing.get(name)) ? `${name}/` : name)).sort();
  return Buffer.from(keys.map((key) => listing.get(key) ?? listing.get(key.slice(0, -1))).join(''), 'latin1');
}

function toRow(name: string, { mode, oid }: Entry): Row {
  return `${mode} ${name}\0${Buffer.from(oid, 'hex').toString('latin1')}`;
}

function toEntry(row: Row): Entry {
  const oid = Buffer.from(row.slice(row.indexOf('\0') + 1), 'latin1').toString('hex');
  return { mode: row.slice(0, row.indexOf(' ')), oid };
}

function isFolder(row: Row | undefined): row is Row {
  return row?.startsWith(FOLDER_ROW) ?? false;
}

function missing(what: string): GitbakError {
  return repositoryError(`${what} is missing from the repository`, 'check it with: git fsck');
}
