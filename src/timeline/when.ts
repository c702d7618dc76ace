import type { Catalog } from '../checkpoint/store/catalog.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { commitId, parseId, spellingsOfId } from '../checkpoint/store/format.js';
import type { Repository } from '../git/repository.js';
import { shellWord } from '../platform/shell.js';
import { GitbakError, type Warning } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { resolveCommitId, resolveHash, stateAt, UnusableWhen } from './clean-states.js';
import { isTime, parseTime } from './time.js';
import { findTurn, isTurnWhen, readTurns } from './turns.js';

export interface Asker {
  now: number;
  warn?(warning: Warning): void;
}

export const WHEN_FORMS: string =
  '12, shadow/12, last, turn:3, a label, a commit hash, 20m, 2 hours ago, 14:30, 2pm, yesterday, friday, Dec 21 or 2026-12-21';

/** Finds the one checkpoint that WHEN means: an id, a number in the latest session, a label, a time or a commit. */
export async function resolveWhen(repo: Repository, catalog: Catalog, when: string, asker: Asker): Promise<Checkpoint> {
  // An id always means itself, or a label that looks like one could hide a checkpoint for good.
  const ref = catalog.refWithId(when);
  const [byId] = ref ? await catalog.load([ref]) : [];
  if (byId) return byId;
  if (ref)
    throw new UnusableWhen('refused', `the commit of checkpoint ${ref.id} is missing`, { hint: 'run: gitbak check' });

  const timeline: Checkpoint[] = [];
  for await (const { checkpoint } of catalog.timeline()) timeline.push(checkpoint);
  const found = await findMeaning(repo, catalog, timeline, when, asker);
  // The original numbered each run from 1, and so may have used an id twice.
  const isIdShared = timeline.some(({ id, commit }) => id === found.id && commit !== found.commit);
  return isIdShared && !catalog.allRefs().some(({ commit }) => commit === found.commit)
    ? { ...found, id: commitId(found.commit) }
    : found;
}

async function findMeaning(
  repo: Repository,
  catalog: Catalog,
  timeline: Checkpoint[],
  when: string,
  { now, warn }: Asker,
): Promise<Checkpoint> {
  const named = await resolveCommitId(repo, catalog, timeline, when);
  if (named) return named;
  const ids = spellingsOfId(when);
  const number = /^#?\d+$/.test(when) ? Number(when.replace('#', '')) : undefined;
  const numbered = timeline.find((each) => each.number === number && each.session === timeline[0]?.session);
  // As `log` prints it.
  if (numbered && when.startsWith('#')) return numbered;

  const labelled = timeline.filter(({ label }) => label === when);
  const withId = timeline.filter(({ id }) => ids.includes(id));
  const meanings = [...new Set([numbered ?? [], labelled.slice(0, 1), withId].flat())];
  const [first, second] = meanings;
  if (second) {
    const some = meanings.slice(0, 5).map(({ id }) => shellWord(id));
    throw new UnusableWhen('usage', `${quoted(when)} could mean more than one checkpoint`, {
      hint: `name one by its id: ${some.join(', ')}${meanings.length > some.length ? ', …' : ''}`,
    });
  }
  if (first && labelled.length > 1)
    warn?.({
      message: `${labelled.length} checkpoints have the label ${quoted(when)}; it means the newest, ${first.id}`,
    });
  if (first && labelled.length > 0 && isTime(when, now))
    warn?.({ message: `${quoted(when)} is taken as the label of ${first.id}, and not as a time` });
  if (!first && isTurnWhen(when)) {
    const { start } = findTurn(readTurns(repo), when);
    const state = await resolveWhen(repo, catalog, start.state, { now });
    return state.session ? state : { ...state, time: new Date(start.time).toISOString() };
  }
  // A hash comes before a time, since one such as 1234567d is also a number of days.
  const found = first ?? (when === 'last' ? timeline[0] : await resolveHash(repo, catalog, timeline, when));
  if (found) return found;

  if (timeline.length === 0 && !parseId(ids[0] ?? '') && !isTime(when, now)) throw noCheckpoints(catalog);
  const time = parseTime(when, now);
  const atTime = time && (await stateAt(repo, timeline, time.last));
  if (atTime) return atTime;
  if (timeline.length === 0 && time) throw noCheckpoints(catalog);
  const hint = `see what there is with: gitbak log${when.includes('/') ? ' --all' : ''}`;
  if (time) throw new GitbakError('usage', `no checkpoint is as old as ${quoted(when)}`, { hint });
  if (number !== undefined) {
    throw new GitbakError('usage', `the latest session, ${timeline[0]?.session}, has no checkpoint ${number}`, {
      hint,
    });
  }
  throw new GitbakError('usage', `${quoted(when)} is not a checkpoint's number, id or label, nor a time`, {
    hint: `a WHEN looks like ${WHEN_FORMS}; ${hint}`,
  });
}

/** The two ends of `FROM..TO`, of which the second may be left out. A label that holds `..` is no range. */
export async function splitRange(catalog: Catalog, text: string): Promise<[string, string] | undefined> {
  const [, from, to] = /^(.*?[^./])\.\.(?![./])(.*)$/s.exec(text) ?? [];
  if (!from) return undefined;
  for await (const { checkpoint } of catalog.timeline()) if (checkpoint.label === text) return undefined;
  return [from, to || 'last'];
}

export function noCheckpoints(catalog: Catalog): GitbakError {
  return new GitbakError('refused', 'this work tree has no checkpoints yet', {
    hint:
      catalog.sessions.size > 0
        ? 'name one of the others by its id, from: gitbak log --all'
        : 'take one with: gitbak now',
  });
}
