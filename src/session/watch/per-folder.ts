import { type FSWatcher, readdirSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { childOf, foldersAbove, GIT_FOLDER, isFolderOnDisk, nameOf, onDisk, type RawPath } from '../../git/paths.js';
import { errorCode } from '../../support/errors.js';
import { inBatches } from '../../support/lists.js';
import { type ChangeSource, refuseIfUnreliable, type SourceListener, watchFolder } from './source.js';

const FOLDERS_PER_TURN = 200;

/** One watch for each folder that matters. On Linux, Node's recursive watch takes 8 times the memory and loses events. */
export class PerFolderSource implements ChangeSource {
  readonly #root: string;
  readonly #listener: SourceListener;
  readonly #watches = new Map<RawPath, FSWatcher>();
  readonly #passedOver = new Set<RawPath>();
  #isClosed = false;

  constructor(root: string, listener: SourceListener) {
    this.#root = root;
    this.#listener = listener;
  }

  async beforeScan(changed: ReadonlySet<RawPath>, anew: boolean): Promise<void> {
    if (anew) {
      this.#dropAll();
      return this.#descend(['']);
    }
    // A watch follows its folder through a rename. So drop the watch of each folder that an event has named.
    this.#drop(new Set([...changed].filter((path) => this.#watches.has(path) || this.#passedOver.has(path))));
    const appeared = [...changed].filter((path) => nameOf(path) !== GIT_FOLDER && isFolderOnDisk(this.#root, path));
    const outermost = appeared.filter((path) => !foldersAbove(path).some((folder) => changed.has(folder)));
    await this.#descend(
      await this.#sift(outermost.filter((path) => this.#watches.has(foldersAbove(path).at(-1) ?? ''))),
    );
  }

  async afterFullScan(): Promise<void> {
    const known = [...this.#watches.keys(), ...this.#passedOver].filter((folder) => folder !== '');
    const irrelevant = await this.#listener.findIrrelevantFolders(known);
    const dropped = new Set([...irrelevant].filter((folder) => this.#watches.has(folder)));
    this.#drop(dropped);
    for (const folder of dropped)
      if (!foldersAbove(folder).some((above) => dropped.has(above))) this.#passedOver.add(folder);
    // These folders are no longer ignored, and had no watch during the scan. A report brings a watch and a new scan.
    for (const folder of this.#passedOver) if (!irrelevant.has(folder)) this.#listener.onChange(folder);
  }

  close(): void {
    this.#isClosed = true;
    this.#dropAll();
  }

  /** One level at a time, so that git is asked once for each level. */
  async #descend(start: RawPath[]): Promise<void> {
    for (let level = start; level.length > 0; ) {
      const below: RawPath[][] = [];
      for (const batch of inBatches(level, FOLDERS_PER_TURN)) {
        if (this.#isClosed) return;
        below.push(batch.flatMap((folder) => this.#enter(folder)));
        await nextTurn();
      }
      level = await this.#sift(below.flat());
    }
  }

  async #sift(folders: RawPath[]): Promise<RawPath[]> {
    const irrelevant = await this.#listener.findIrrelevantFolders(folders);
    for (const folder of irrelevant) this.#passedOver.add(folder);
    return folders.filter((folder) => !irrelevant.has(folder));
  }

  /** Watches first and lists second, so that nothing made in between is missed. Returns the folders inside. */
  #enter(folder: RawPath): RawPath[] {
    const onName = (name: string, isRename: boolean): void => {
      const path = childOf(folder, name);
      if (path !== GIT_FOLDER && (isRename || !this.#passedOver.has(path))) this.#listener.onChange(path);
    };
    try {
      const place = onDisk(this.#root, folder);
      refuseIfUnreliable(place);
      this.#watches.set(folder, watchFolder(place, { recursive: false }, onName, this.#listener.onDoubt));
      const entries = readdirSync(place, { withFileTypes: true, encoding: 'latin1' });
      return entries.flatMap((entry) =>
        entry.isDirectory() && entry.name !== GIT_FOLDER ? childOf(folder, entry.name) : [],
      );
    } catch (error) {
      // Gone already, or unreadable, which the scan reports.
      if (['ENOENT', 'ENOTDIR', 'EACCES', 'ENAMETOOLONG', 'ELOOP'].includes(errorCode(error) ?? '')) return [];
      throw error;
    }
  }

  #drop(folders: ReadonlySet<RawPath>): void {
    if (folders.size === 0) return;
    const isDropped = (path: RawPath): boolean => [path, ...foldersAbove(path)].some((folder) => folders.has(folder));
    for (const folder of this.#passedOver) if (isDropped(folder)) this.#passedOver.delete(folder);
    for (const [folder, watch] of this.#watches) {
      if (!isDropped(folder)) continue;
      watch.close();
      this.#watches.delete(folder);
    }
  }

  #dropAll(): void {
    for (const watch of this.#watches.values()) watch.close();
    this.#watches.clear();
    this.#passedOver.clear();
  }
}
