import type { Catalog } from '../checkpoint/store/catalog.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { commitId, parseId, spellingsOfId } from '../checkpoint/store/format.js';
import type { Repository } from '../git/repository.js';
import { GitbakError } from '../support/errors.js';
import { quoted, shellWord } from '../support/text.js';
import { resolveCommitId, stateAt } from './clean-states.js';
import { parseTime } from './time.js';

/** Finds the one checkpoint that WHEN means: an id, a number in the latest session, a label, a time or a commit. */
export async function resolveWhen(repo: Repository, catalog: Catalog, when: string, now: number): Promise<Checkpoint> {
  // An id always means itself, or a label that looks like one could hide a checkpoint for good.
  const ref = catalog.refWithId(when);
  const [byId] = ref ? await catalog.load([ref]) : [];
  if (byId) return byId;
  if (ref)
    throw new GitbakError('refused', `the commit of checkpoint ${ref.id} is missing`, { hint: 'run: gitbak check' });

  const timeline: Checkpoint[] = [];
  for await (const { checkpoint } of catalog.timeline()) timeline.push(checkpoint);
  const found = await findMeaning(repo, catalog, timeline, when, now);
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
  now: number,
): Promise<Checkpoint> {
  const named = await resolveCommitId(repo, catalog, timeline, when);
  if (named) return named;
  const ids = spellingsOfId(when);
  const number = /^#?\d+$/.test(when) ? Number(when.replace('#', '')) : undefined;
  const numbered = timeline.find((each) => each.number === number && each.session === timeline[0]?.session);
  // As `log` prints it.
  if (numbered && when.startsWith('#')) return numbered;

  const time = parseTime(when, now);
  const atTime = time === undefined ? undefined : await stateAt(repo, timeline, time);
  const others = timeline.filter(({ label, id }) => label === when || ids.includes(id));
  const meanings = [...new Set([numbered ?? [], atTime ?? [], others].flat())];
  const [first, second] = meanings;
  if (first && !second) return first;
  if (first) {
    const some = meanings.slice(0, 5).map(({ id }) => shellWord(id));
    throw new GitbakError('usage', `${quoted(when)} could mean more than one checkpoint`, {
      hint: `name one by its id: ${some.join(', ')}${meanings.length > some.length ? ', …' : ''}`,
    });
  }

  if (timeline.length === 0 && !parseId(ids[0] ?? '')) throw noCheckpoints(catalog);
  const hint = `see what there is with: gitbak log${when.includes('/') ? ' --all' : ''}`;
  if (time !== undefined) throw new GitbakError('usage', `no checkpoint is as old as ${quoted(when)}`, { hint });
  if (number !== undefined) {
    throw new GitbakError('usage', `the latest session, ${timeline[0]?.session}, has no checkpoint ${number}`, {
      hint,
    });
  }
  throw new GitbakError('usage', `${quoted(when)} is not a checkpoint's number, id or label, nor a time`, { hint });
}

export function noCheckpoints(catalog: Catalog): GitbakError {
  return new GitbakError('refused', 'this work tree has no checkpoints yet', {
    hint:
      catalog.sessions.size > 0
        ? 'name one of the others by its id, from: gitbak log --all'
        : 'take one with: gitbak now',
  });
}
