import type { Catalog } from '../checkpoint/store/catalog.js';
import { type Checkpoint, commitId, parseCommitId, parseId, spellingsOfId } from '../checkpoint/store/format.js';
import { readCommit } from '../git/history.js';
import { isWithin, pathWord, quotedPath, type RawPath } from '../git/paths.js';
import { shellWord } from '../platform/shell.js';
import { GitbakError, refusedError, usageError, type Warning } from '../support/errors.js';
import { collect, pluck } from '../support/lists.js';
import { plural, quoted } from '../support/text.js';
import { stateAt } from './clean-states.js';
import { isTime, parseTime } from './time.js';
import type { Clean, Moment, Timeline } from './timeline.js';
import { findTurn, isTurnWhen, readTurns } from './turns/turns.js';

/** The text is a WHEN, but cannot be used: it means two checkpoints, say, or a damaged checkpoint. */
export class UnusableWhen extends GitbakError {}

export const WHEN_FORMS: string =
  '12, shadow/12, last, last~1, turn:3, a label, a commit hash, 20m, 2 hours ago, 14:30, 2pm, yesterday, friday, Dec 21 or 2026-12-21';

/**
 * The one moment that WHEN means: an id, a number in the latest session, a label, a time or a commit. By default, the newest checkpoint.
 * A commit of a repository inside is refused, unless all of the `paths` that are wanted of it lie there.
 */
export async function findMoment(
  timeline: Timeline,
  when: string | undefined,
  paths: readonly RawPath[] = [''],
): Promise<Moment> {
  const { catalog, project } = timeline;
  const state =
    when === undefined ? await catalog.newest() : await resolveWhen(timeline, when, (warning) => project.warn(warning));
  if (!state) throw noCheckpoints(catalog);
  const refusal = 'id' in state && catalog.refusalOf(state);
  if (refusal) throw refusal;
  const moment = await timeline.momentOf(state);
  const { inside } = moment;
  if (!inside || paths.every((path) => isWithin(path, inside))) return moment;
  throw usageError(
    `${moment.when} is a commit of the repository ${quotedPath(inside)}, and holds nothing outside that`,
    `only show, diff and restore take it, and only with paths in there, as in: -- ${pathWord(timeline.repo.root, inside)}`,
  );
}

/** The two ends of `FROM..TO`, or undefined if the text is no range. */
export async function findRange(timeline: Timeline, text: string): Promise<[Moment, Moment] | undefined> {
  const ends = await splitRange(timeline.catalog, text);
  if (!ends) return undefined;
  const [from, to] = [await findMoment(timeline, ends[0]), await findMoment(timeline, ends[1])];
  const [first, last] = [from.checkpoint, to.checkpoint];
  if (first && first.session === last?.session ? first.number <= last.number : from.time <= to.time) return [from, to];
  throw usageError(
    `a range goes from the older to the newer, and ${from.when} is newer than ${to.when}`,
    `write it as: ${shellWord(`${to.when}..${from.when}`)}`,
  );
}

/** The id of what WHEN means, without a word of warning. */
export async function idOfWhen(timeline: Timeline, when: string): Promise<string> {
  const state = await resolveWhen(timeline, when, () => {});
  return 'id' in state ? state.id : (await timeline.momentOf(state)).when;
}

async function resolveWhen(
  source: Timeline,
  when: string,
  warn: (warning: Warning) => void,
): Promise<Checkpoint | Clean> {
  const { catalog } = source;
  // An id wins over a label. Otherwise a label that looks like an id could hide a checkpoint for good.
  const ref = catalog.refWithId(when);
  const [byId] = ref ? await catalog.load([ref]) : [];
  if (byId) return byId;
  if (ref)
    throw new UnusableWhen('refused', `the commit of checkpoint ${ref.id} is missing`, { hint: 'run: gitbak check' });

  const timeline = await checkpointsFor(catalog, when);
  const found = await findMeaning(source, timeline, when, warn);
  if (!('id' in found)) return found;
  // The Go tool numbered each run from 1, and so may have used an id twice.
  const isIdShared = timeline.some(({ id, commit }) => id === found.id && commit !== found.commit);
  return isIdShared && !catalog.allRefs().some(({ commit }) => commit === found.commit)
    ? { ...found, id: commitId(found.commit) }
    : found;
}

/** Those of the Go tool take a search of the branch. They come last, so `last` and most numbers are settled without them. */
async function checkpointsFor(catalog: Catalog, when: string): Promise<Checkpoint[]> {
  const withRefs = pluck(await collect(catalog.withRefs(catalog.hasOnlyFetched)), 'checkpoint');
  const isSettled = when === 'last' ? withRefs.length > 0 : !!withNumber(withRefs, numberIn(when));
  return isSettled ? withRefs : pluck(await collect(catalog.timeline(catalog.hasOnlyFetched)), 'checkpoint');
}

function numberIn(when: string): number | undefined {
  return /^#?\d+$/.test(when) ? Number(when.replace('#', '')) : undefined;
}

/** A number alone is of the latest session. */
function withNumber(timeline: readonly Checkpoint[], number: number | undefined): Checkpoint | undefined {
  return timeline.find((each) => each.number === number && each.session === timeline[0]?.session);
}

async function findMeaning(
  source: Timeline,
  timeline: Checkpoint[],
  when: string,
  warn: (warning: Warning) => void,
): Promise<Checkpoint | Clean> {
  const { repo, catalog } = source;
  const now = source.project.clock.now();
  const named = parseCommitId(when);
  if (named)
    return (
      (named.commit && !named.inside && (await resolveHash(source, timeline, named.commit))) || {
        ...named,
        branch: null,
      }
    );
  const ids = spellingsOfId(when);
  const number = numberIn(when);
  const numbered = withNumber(timeline, number);
  // `#12` is how `log` prints a number, so it never means a label.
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
    warn({
      message: `${labelled.length} checkpoints have the label ${quoted(when)}; it means the newest, ${first.id}`,
    });
  if (first && labelled.length > 0 && isTime(when, now))
    warn({ message: `${quoted(when)} is taken as the label of ${first.id}, and not as a time` });
  const [, start, steps] = /^(.+)~(\d*)$/s.exec(when) ?? [];
  if (!first && start && (steps || start === 'last'))
    return stepBack(timeline, await resolveWhen(source, start, warn), Number(steps || 1));
  if (!first && isTurnWhen(when)) {
    const { start: mark } = findTurn(readTurns(repo), when);
    const state = await resolveWhen(source, mark.state, () => {});
    return 'id' in state ? state : { ...state, time: mark.time };
  }
  // A hash comes before a time, since a hash such as 1234567d is also a number of days.
  const found = first ?? (when === 'last' ? timeline[0] : await resolveHash(source, timeline, when));
  if (found) return found;

  if (timeline.length === 0 && !parseId(ids[0] ?? '') && !isTime(when, now)) throw noCheckpoints(catalog);
  const time = parseTime(when, now);
  const atTime = time && (await stateAt(repo, timeline, time.last));
  if (atTime) return atTime;
  if (timeline.length === 0 && time) throw noCheckpoints(catalog);
  const hint = `see what there is with: gitbak log${when.includes('/') ? ' --all' : ''}`;
  if (time) throw usageError(`no checkpoint is as old as ${quoted(when)}`, hint);
  if (number !== undefined) {
    throw usageError(`the latest session, ${timeline[0]?.session}, has no checkpoint ${number}`, hint);
  }
  throw usageError(
    `${quoted(when)} is not a checkpoint's number, id or label, nor a time`,
    `a WHEN looks like ${WHEN_FORMS}; ${hint}`,
  );
}

function stepBack(timeline: readonly Checkpoint[], start: Checkpoint | Clean, steps: number): Checkpoint {
  const place = timeline.findIndex(({ commit }) => commit === start.commit);
  const found = place === -1 ? undefined : timeline[place + steps];
  if (found) return found;
  const why =
    place === -1
      ? '~ counts back only from a checkpoint of this work tree'
      : `${timeline[place]?.id} has only ${plural(timeline.length - 1 - place, 'checkpoint')} before it`;
  throw new UnusableWhen('usage', why, { hint: 'see what there is with: gitbak log' });
}

/** The checkpoint, or else the user's commit, whose hash begins with the text. */
async function resolveHash(
  { repo, catalog }: Timeline,
  timeline: readonly Checkpoint[],
  text: string,
): Promise<Checkpoint | Clean | undefined> {
  if (!/^[0-9a-f]{7,64}$/.test(text)) return undefined;
  const withRefs = await catalog.load(catalog.allRefs().filter(({ commit }) => commit.startsWith(text)));
  const [first, ...others] = [...timeline.filter(({ commit }) => commit.startsWith(text)), ...withRefs];
  if (others.some(({ commit }) => commit !== first?.commit)) {
    throw new UnusableWhen('usage', `the hash of more than one checkpoint begins with ${text}`, {
      hint: 'give more of it',
    });
  }
  if (first) return first;
  const commit = await readCommit(repo, text);
  // git would also take a branch of that name.
  return commit?.oid.startsWith(text) ? { commit: commit.oid, branch: null } : undefined;
}

/** The two ends of `FROM..TO`, of which the second may be left out. A label that holds `..` is no range. */
export async function splitRange(catalog: Catalog, text: string): Promise<[string, string] | undefined> {
  const [, from, to] = /^(.*?[^./])\.\.(?![./])(.*)$/s.exec(text) ?? [];
  if (!from) return undefined;
  for await (const { checkpoint } of catalog.timeline()) if (checkpoint.label === text) return undefined;
  return [from, to || 'last'];
}

function noCheckpoints(catalog: Catalog): GitbakError {
  return refusedError(
    'this work tree has no checkpoints yet',
    catalog.sessions.size > 0
      ? 'name one of the others by its id, from: gitbak log --all'
      : 'take one with: gitbak now',
  );
}

/** The first millisecond that `--since` covers: a day from its start, and a checkpoint from just after it. */
export async function startOf(timeline: Timeline, since: string | undefined): Promise<number> {
  if (since === undefined) return Number.NEGATIVE_INFINITY;
  const isName = timeline.catalog.refWithId(since) || /^[0-9a-f]{7,}$/.test(since);
  const range = isName ? undefined : parseTime(since, timeline.project.clock.now());
  return range?.first ?? (await findMoment(timeline, since)).time + 1;
}
