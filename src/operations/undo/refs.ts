// A ref goes back if it is still where the event left it. Otherwise what it lost gets a new ref beside it.

import { nameRefs } from '../../checkpoint/events/words.js';
import { isAncestor } from '../../git/history.js';
import { foldersAbove } from '../../git/paths.js';
import { branchRef, listCheckedOut } from '../../git/refs/branch.js';
import type { RefUpdate } from '../../git/refs/refs.js';
import { BRANCH_REFS, shortName, TAG_REFS } from '../../git/refs/refs.js';
import type { Clone } from '../../git/stores.js';
import type { Effects, EventRow } from '../../state/event-records.js';
import type { Warning } from '../../support/errors.js';

/**
 * `beside` is set on a new ref that gets the lost commits of the ref which it names. That ref cannot go back, because
 * it has moved on or `isCheckedOut`.
 */
export type RefStep = RefUpdate & { beside?: string; isCheckedOut?: boolean };

/** The event or the turn that is taken back. */
export type Origin = { id: string } & Partial<Pick<EventRow, 'type' | 'staged'>>;

/**
 * `tips` are the refs as they are now, and `ownRef` is the ref that HEAD is on. With `isLeaving`, HEAD will leave
 * `ownRef`.
 */
export async function planRefs(
  repo: Clone,
  { id }: Origin,
  { refs, headRef }: Effects,
  tips: ReadonlyMap<string, string>,
  { ownRef, isLeaving }: { ownRef: string; isLeaving: boolean },
  warnings: Warning[],
): Promise<RefStep[]> {
  const checkedOut = refs.length > 0 ? (await listCheckedOut(repo)).map(branchRef) : [];
  const folders = new Set([...tips.keys()].flatMap(foldersAbove));
  const isFree = (ref: string): boolean =>
    !tips.has(ref) && !folders.has(ref) && !foldersAbove(ref).some((above) => tips.has(above));
  const planned: RefStep[] = [];
  for (const { ref, from, to } of refs.filter((each) => each.from !== (tips.get(each.ref) ?? null))) {
    const tip = tips.get(ref) ?? null;
    // HEAD's own branch moves only where the event tells how the files and the index follow it.
    const isTaken =
      checkedOut.filter((each) => each === ref).length > Number(ref === ownRef) ||
      (ref === ownRef && !isLeaving && !!tip && (!from || ref !== headRef));
    if (tip === to && !isTaken && (tip || (ref !== 'HEAD' && isFree(ref)))) {
      planned.push({ ref, from: to, to: from });
      continue;
    }
    if (!from && tip)
      warnings.push({ message: `${nameRefs([{ ref }])} stays, since it has moved on or is checked out` });
    if (!from || (tip && ref.startsWith(BRANCH_REFS) && (await isAncestor(repo, from, tip).catch(() => false))))
      continue;
    const stem = `${ref.startsWith(TAG_REFS) ? TAG_REFS : BRANCH_REFS}${ref === 'HEAD' ? 'detached' : shortName(ref).replaceAll('/', '-').slice(0, 50)}-before-${id.replace(':', '-')}`;
    let name = stem;
    for (
      let count = 2;
      (!isFree(name) && tips.get(name) !== from) || planned.some((each) => each.ref === name);
      count++
    )
      name = `${stem}-${count}`;
    if (!tips.has(name))
      planned.push({ ref: name, from: null, to: from, beside: ref, isCheckedOut: tip === to && isTaken });
  }
  return planned;
}
