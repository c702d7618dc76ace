import type { FSWatcher } from 'node:fs';
import { foldersAbove, GIT_FOLDER, isFolderOnDisk, isWithin, type RawPath } from '../../git/paths.js';
import { type ChangeSource, refuseIfUnreliable, type SourceListener, watchFolder } from './source.js';

/** The platform's own recursive watch. It reports ignored folders too, so those are learnt and filtered out. */
export class RecursiveSource implements ChangeSource {
  readonly #root: string;
  readonly #listener: SourceListener;
  #watch: FSWatcher | undefined;
  #relevant = new Set<RawPath>();
  #irrelevant = new Set<RawPath>();

  constructor(root: string, listener: SourceListener) {
    this.#root = root;
    this.#listener = listener;
  }

  async beforeScan(changed: ReadonlySet<RawPath>, anew: boolean): Promise<void> {
    if (anew) {
      refuseIfUnreliable(this.#root);
      // The doubt may be that the watch has failed.
      this.#watch?.close();
      this.#watch = watchFolder(this.#root, { recursive: true }, this.#report, this.#listener.onDoubt);
    }
    const unknown = new Set([...changed].flatMap(foldersAbove).filter((folder) => !this.#relevant.has(folder)));
    const irrelevant = await this.#listener.findIrrelevantFolders([...unknown]);
    for (const folder of unknown) (irrelevant.has(folder) ? this.#irrelevant : this.#relevant).add(folder);
  }

  async afterFullScan(): Promise<void> {
    const before = [...this.#irrelevant];
    this.#irrelevant = await this.#listener.findIrrelevantFolders(before);
    this.#relevant = new Set();
    // These folders are no longer ignored, and their events were dropped during the scan.
    for (const folder of before) if (!this.#irrelevant.has(folder)) this.#listener.onChange(folder);
  }

  close(): void {
    this.#watch?.close();
  }

  readonly #report = (path: RawPath, isRename: boolean): void => {
    if (isWithin(path, GIT_FOLDER) || foldersAbove(path).some((folder) => this.#irrelevant.has(folder))) return;
    // Windows also reports the folder of each file that is written, and a changed folder would bring a full scan.
    if (isRename || !isFolderOnDisk(this.#root, path)) this.#listener.onChange(path);
  };
}
