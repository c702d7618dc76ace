import type { FSWatcher, PathLike } from 'node:fs';
import type { RawPath } from '../../git/paths.js';
import { mayMissEvents, watchPath } from '../../platform/watching.js';
import { quoted } from '../../support/text.js';
import { countEvent } from './burst.js';

export interface SourceListener {
  onChange(path: RawPath): void;
  /** Events may have been lost. */
  onDoubt(): void;
  findIrrelevantFolders(folders: readonly RawPath[]): Promise<Set<RawPath>>;
}

/** One way of learning which paths in a work tree are written to. */
export interface ChangeSource {
  /** Call before each scan. `anew` distrusts all that is known. Throws if the tree cannot be watched. */
  beforeScan(changed: ReadonlySet<RawPath>, anew: boolean): Promise<void>;
  /** Call after a full scan, which may have found other ignore rules or other tracked files. */
  afterFullScan(): Promise<void>;
  close(): void;
}

/** A watch could be set on the folder, but would not hear of every write. */
export class EventsUnreliable extends Error {}

export function refuseIfUnreliable(folder: string | Buffer): void {
  if (mayMissEvents(folder))
    throw new EventsUnreliable(
      `${quoted(String(folder))} is on a shared or network file system, where events go missing`,
    );
}

export function watchFolder(
  folder: PathLike,
  { recursive }: { recursive: boolean },
  onName: (name: string, isRename: boolean) => void,
  onDoubt: () => void,
): FSWatcher {
  const onCounted = (name: string, isRename: boolean): void => {
    countEvent();
    onName(name, isRename);
  };
  return watchPath(folder, { recursive }, onCounted, onDoubt);
}

/**
 * Calls back when a file that matches `names` changes in its folder. A folder that cannot be watched is passed over.
 */
export function watchFiles(places: readonly { folder: string; names: RegExp }[], onChange: () => void): FSWatcher[] {
  return places.flatMap(({ folder, names }) => {
    try {
      return watchFolder(folder, { recursive: false }, (name) => names.test(name) && onChange(), onChange);
    } catch {
      return [];
    }
  });
}
