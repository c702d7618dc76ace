// An event's summary: what happened, and what that took away.

import type { RawPath } from '../../git/paths.js';
import { toText } from '../../git/paths.js';
import { BRANCH_REFS, shortName, TAG_REFS } from '../../git/refs/refs.js';
import { plural, someOf } from '../../support/text.js';
import type { Wipe } from './work.js';

const MOST_NAMED = 3;

/** Such as `2 commits and the edits to 3 files`. Empty if nothing was taken. */
export function describeLoss(commits: number, { edits, untracked, deleted, stagedOnly }: Wipe): string {
  const counts: [number, string, string][] = [
    [commits, '', 'commit'],
    [edits.length, 'the edits to ', 'file'],
    [untracked.length, '', 'untracked file'],
    [deleted.length, '', 'committed file'],
    [stagedOnly.length, 'what was staged in ', 'file'],
  ];
  const parts = counts.flatMap(([count, lead, noun]) => (count > 0 ? lead + plural(count, noun) : []));
  return [parts.slice(0, -1).join(', '), ...parts.slice(-1)].filter(Boolean).join(' and ');
}

export function withLoss(what: string, loss: string): string {
  return loss ? `${what}: ${loss}` : what;
}

export function namePaths(paths: readonly RawPath[]): string {
  return someOf([...new Set(paths)].map(toText), MOST_NAMED);
}

/** Such as `the branch main`, or `the tags v1, v2`. */
export function nameRefs(refs: readonly { ref: string }[]): string {
  const named = (prefix: string, one: string, many: string): string[] => {
    const names = refs.flatMap(({ ref }) => (ref.startsWith(prefix) ? shortName(ref) : []));
    return names.length > 0 ? [`the ${names.length > 1 ? many : one} ${someOf(names, 3 * MOST_NAMED)}`] : [];
  };
  return [...named(BRANCH_REFS, 'branch', 'branches'), ...named(TAG_REFS, 'tag', 'tags')].join(' and ');
}

export function nameTexts(texts: readonly string[]): string {
  return someOf(
    texts.map((text) => `"${text.slice(0, 80)}"`),
    MOST_NAMED,
  );
}
