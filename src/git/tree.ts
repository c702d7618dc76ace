import { GitbakError } from '../support/errors.js';
import { type Changes, type Entry, FOLDER } from './entry.js';
import { type GitObject, makeObject, readObjects } from './objects.js';
import { childOf, foldersAbove, nameOf, parentOf, type RawPath } from './paths.js';
import type { Repository } from './repository.js';

type Listing = ReadonlyMap<string, Entry>;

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
  readonly #repo: Repository;
  #recent = new Map<string, Buffer>();
  #older = new Map<string, Buffer>();
  #parsed = new Map<string, Listing>();

  constructor(repo: Repository) {
    this.#repo = repo;
    this.empty = makeObject(repo, 'tree', Buffer.alloc(0)).oid;
  }

  /** Forgets what has not been used since the call before, which keeps memory flat. */
  trim(): void {
    this.#older = this.#recent;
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
    const listings = await this.#listFolders(root, paths);
    const found = new Map<RawPath, Entry>();
    for (const path of paths) {
      const entry = listings.get(parentOf(path))?.get(nameOf(path));
      if (entry) found.set(path, entry);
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
    // git knows the empty tree without storing it, but `git fsck` misses it once a commit refers to it.
    if (changes.size === 0 && root !== this.empty) return { oid: root, objects: [] };
    const listings = await this.#listFolders(root, [...changes.keys()]);
    const edited = new Map([...listings].map(([folder, listing]) => [folder, new Map(listing)]));
    const filled = new Set<RawPath>();
    for (const [path, entry] of changes) {
      const listing = edited.get(parentOf(path));
      if (entry) listing?.set(nameOf(path), entry);
      else if (removesFolders || listing?.get(nameOf(path))?.mode !== FOLDER) listing?.delete(nameOf(path));
      if (entry) for (const folder of foldersAbove(path)) filled.add(folder);
    }
    const objects: GitObject[] = [];
    // Longest first, so that each folder is finished before its parent. The root comes last.
    for (const [folder, listing] of [...edited].sort(([one], [other]) => other.length - one.length)) {
      const parent = folder === '' ? undefined : edited.get(parentOf(folder));
      // A file has taken the folder's place, or was there all along.
      if (parent && !filled.has(folder) && parent.get(nameOf(folder))?.mode !== FOLDER) continue;
      if (parent && listing.size === 0) {
        parent.delete(nameOf(folder));
        continue;
      }
      const tree = makeObject(this.#repo, 'tree', serialize(listing));
      this.#recent.set(tree.oid, tree.content);
      objects.push(tree);
      parent?.set(nameOf(folder), { mode: FOLDER, oid: tree.oid });
    }
    return { oid: objects.at(-1)?.oid ?? root, objects };
  }

  /** The listing of each folder above these paths; an empty one where `root` has no such folder. */
  async #listFolders(root: string, paths: readonly RawPath[]): Promise<Map<RawPath, Listing>> {
    const folders = new Set<RawPath>(['']);
    for (const parent of new Set(paths.map(parentOf))) {
      for (const folder of foldersAbove(childOf(parent, '.'))) folders.add(folder);
    }
    const listings = new Map<RawPath, Listing>();
    // A set keeps its order of insertion, so parents come before their children.
    for (const folder of folders) {
      const entry = folder === '' ? { mode: FOLDER, oid: root } : listings.get(parentOf(folder))?.get(nameOf(folder));
      if (entry?.mode !== FOLDER || entry.oid === this.empty) {
        listings.set(folder, new Map());
        continue;
      }
      if (!this.#content(entry.oid)) {
        // Ask for the remaining folders too, by name, rather than start a process for each level.
        const ahead = [...folders].filter((next) => next !== folder && !listings.has(next) && !/[\r\n]/.test(next));
        await this.#read([entry.oid, ...ahead.map((next) => `${root}:${next}`)]);
      }
      listings.set(folder, this.#listing(entry.oid));
    }
    return listings;
  }

  async #read(names: readonly string[]): Promise<void> {
    for (const tree of await readObjects(this.#repo, names)) {
      if (tree?.type === 'tree') this.#recent.set(tree.oid, Buffer.from(tree.content));
    }
  }

  #content(oid: string): Buffer | undefined {
    const content = this.#recent.get(oid) ?? this.#older.get(oid);
    if (content) this.#recent.set(oid, content);
    return content;
  }

  #listing(oid: string): Listing {
    const content = this.#content(oid);
    if (!content) throw missing(`the tree ${oid}`);
    const listing = this.#parsed.get(oid) ?? parse(content, oid.length / 2);
    this.#parsed.set(oid, listing);
    return listing;
  }
}

function parse(content: Buffer, oidBytes: number): Listing {
  const listing = new Map<string, Entry>();
  for (let offset = 0; offset < content.length; ) {
    const space = content.indexOf(' ', offset);
    const end = content.indexOf(0, space);
    // Some old tools wrote 040000.
    const mode = content.toString('latin1', offset, space).replace(/^0+/, '');
    offset = end + 1 + oidBytes;
    listing.set(content.toString('latin1', space + 1, end), { mode, oid: content.toString('hex', end + 1, offset) });
  }
  return listing;
}

function serialize(listing: Listing): Buffer {
  // git sorts a folder as if its name ended in a slash.
  const rows = [...listing].map(([name, entry]) => ({ name, entry, key: entry.mode === FOLDER ? `${name}/` : name }));
  rows.sort((one, other) => (one.key < other.key ? -1 : 1));
  const size = rows.reduce(
    (sum, { name, entry }) => sum + entry.mode.length + name.length + 2 + entry.oid.length / 2,
    0,
  );
  const content = Buffer.alloc(size);
  let offset = 0;
  for (const { name, entry } of rows) {
    offset += content.write(`${entry.mode} ${name}\0`, offset, 'latin1');
    offset += content.write(entry.oid, offset, 'hex');
  }
  return content;
}

function missing(what: string): GitbakError {
  return new GitbakError('repository', `${what} is missing from the repository`, { hint: 'check it with: git fsck' });
}
