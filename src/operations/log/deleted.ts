import { kindOnDisk } from '../../files/steps.js';
import type { TreeChange } from '../../git/diff.js';
import { type Entry, SUBMODULE } from '../../git/objects/entry.js';
import { isEmptyFile } from '../../git/objects/objects.js';
import { type RawPath, toText } from '../../git/paths.js';
import type { Repository } from '../../git/stores.js';
import { only } from '../../timeline/change.js';
import { findFates } from '../../timeline/loss.js';
import type { Passage } from '../../timeline/passages.js';
import type { Moment } from '../../timeline/timeline.js';
import { apartFromSwitches, holderOf } from '../../timeline/walk.js';

/** Files that are gone, and the moment that holds their last version. */
export interface LastVersions {
  holder: Moment;
  paths: string[];
}

/** The files that are not on disk any more, and were not just moved, or empty. The latest to go come first. */
export async function* findDeleted(
  repo: Repository,
  pages: AsyncIterable<Passage[]>,
  isChosen: (path: RawPath) => boolean,
): AsyncGenerator<LastVersions> {
  // Only the newest change to a path counts.
  const settled = new Set<RawPath>();
  const hasContent = (entry: Entry | null): boolean => !!entry && entry.mode !== SUBMODULE && !isEmptyFile(repo, entry);
  const isGone = (path: RawPath, { from, to }: TreeChange): boolean =>
    (hasContent(from) || hasContent(to)) &&
    settled.size < settled.add(path).size &&
    isChosen(path) &&
    kindOnDisk(repo, path) !== 'file';
  for await (const page of pages) {
    for (const change of page) {
      const gone = only(apartFromSwitches(change), isGone);
      const fates = await findFates(change, gone);
      const found = new Map<Moment, string[]>();
      for (const each of gone) {
        for (const { path, to } of each.changes) {
          if (fates.get(each.prefix + path)?.is === 'moved') continue;
          const holder = holderOf(change, each, hasContent(to) ? 'to' : 'from');
          const known = [...found.keys()].find(({ when }) => when === holder.when);
          if (known) found.get(known)?.push(toText(each.prefix + path));
          else found.set(holder, [toText(each.prefix + path)]);
        }
      }
      for (const [holder, paths] of found) yield { holder, paths };
    }
  }
}
