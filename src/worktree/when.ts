import type { Catalog } from '../checkpoint/store/catalog.js';
import { type Checkpoint, parseId, spellingsOfId } from '../checkpoint/store/format.js';
import { GitbakError } from '../support/errors.js';
import { quoted, shellWord } from '../support/text.js';
import { parseTime } from './time.js';

/** Finds the one checkpoint that WHEN means: an id, a number in the latest session, a label or a time. */
export async function resolveWhen(catalog: Catalog, when: string, now: number): Promise<Checkpoint> {
  const ids = spellingsOfId(when);
  // An id always means itself, or a label that looks like one could hide a checkpoint for good.
  const [byId] = await catalog.load([...catalog.sessions.values()].flat().filter(({ id }) => ids.includes(id)));
  if (byId) return byId;

  const timeline: Checkpoint[] = [];
  for await (const { checkpoint } of catalog.timeline()) timeline.push(checkpoint);
  const number = /^#?\d+$/.test(when) ? Number(when.replace('#', '')) : undefined;
  const time = parseTime(when, now);
  const atTime = time === undefined ? undefined : timeline.find((checkpoint) => Date.parse(checkpoint.time) <= time);
  const meanings = timeline.filter(
    (checkpoint) =>
      checkpoint === atTime ||
      checkpoint.label === when ||
      ids.includes(checkpoint.id) ||
      (checkpoint.number === number && checkpoint.session === timeline[0]?.session),
  );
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
