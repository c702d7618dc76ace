// The whole product against one oracle: a plain copy of the folder at each moment.

import { lstatSync, readdirSync, readFileSync, readlinkSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { check, events, GitbakError, now, prune, restore, revert, status, undo } from '../../src/index.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';
import { path, RUNS, SEED, step } from '../helpers/steps.js';
import { eventsDelivered, SETTLE_MS } from '../helpers/watch.js';

const situation = fc.record({
  shadow: fc.boolean(),
  watch: fc.boolean(),
  hidden: fc.boolean(),
  hasPrivate: fc.boolean(),
  inside: fc.constantFrom('none', 'submodule', 'repository', 'folder'),
});
const place = fc.constantFrom('.', '.', 'sub');
// What is ignored is in no copy, so the rules stay as they are.
const script = step.filter((text) => !/^(tick|wait)$|gitignore/.test(text));
const privateEdit = fc.constantFrom('echo 1 > .env', 'echo 2 > .env', 'echo 3 >> .env', 'rm .env');
const action = fc.oneof(
  { weight: 10, arbitrary: fc.record({ place, script }) },
  { weight: 2, arbitrary: fc.record({ place, script: privateEdit, isPrivate: fc.constant(true) }) },
  { weight: 1, arbitrary: fc.record({ place, script: fc.constant('git add -u; git commit -m all; git clean -fd') }) },
  { weight: 5, arbitrary: fc.constant({ verb: 'save' }) },
  {
    weight: 3,
    arbitrary: fc.record({ verb: fc.constant('restore'), pick: fc.nat(), place, path: fc.option(path, { freq: 2 }) }),
  },
  { weight: 2, arbitrary: fc.record({ verb: fc.constant('revert'), pick: fc.nat() }) },
  { weight: 2, arbitrary: fc.constant({ verb: 'undo' }) },
  { weight: 2, arbitrary: fc.record({ verb: fc.constant('undoEvent'), pick: fc.nat(3) }) },
  { weight: 1, arbitrary: fc.record({ verb: fc.constant('prune'), pick: fc.nat(3) }) },
);

/** Each file's content, by its path. */
function copyOf(root, prefix = '') {
  const entries = readdirSync(join(root, prefix)).flatMap((name) => {
    const file = join(root, prefix, name);
    const stats = lstatSync(file);
    if (name === '.git') return [];
    if (stats.isDirectory()) return Object.entries(copyOf(root, `${prefix}${name}/`));
    const content = stats.isSymbolicLink() ? `-> ${readlinkSync(file)}` : `${stats.mode & 0o100} ${readFileSync(file)}`;
    return [[prefix + name, content]];
  });
  return Object.fromEntries(entries);
}

const differing = (one, other) =>
  [...new Set([one, other].flatMap(Object.keys))].filter((name) => one[name] !== other[name]).sort();
const isWithin = (name, chosen) => `${name}/`.startsWith(`${chosen}/`);

const UNKNOWN = {};
const INIT = 'git init -q sub; git -C sub add .; git -C sub commit -q --allow-empty -m first';

class Model {
  /** Each has a WHEN, and the copy of the folder then. */
  moments = [];
  /** The paths that the last change touched, and the copy before it. */
  lastChange;

  constructor(repo, session, isInitLate) {
    Object.assign(this, { repo, session, isInitLate, options: { ...repo.options, clock: session.clock } });
  }

  async save() {
    const { repo, session, options } = this;
    await eventsDelivered(repo);
    session.clock.advance(SETTLE_MS);
    const { checkpoint } = await now(options);
    const time = new Date(session.clock.now()).toISOString().slice(0, 19).replace('T', ' ');
    this.moments.push({ when: checkpoint?.id ?? time, isTime: !checkpoint, copy: copyOf(repo.root) });
    session.clock.advance(SETTLE_MS);
    expect((await status(options)).unsaved).toEqual([]);
  }

  async restore({ pick, place, path }) {
    const { when, copy } = this.moments[pick % this.moments.length];
    const chosen = path && join(place, path);
    const result = await this.change(restore, { when, paths: chosen ? [chosen] : [] });
    if (!result) return expect(Object.keys(copy).filter((name) => !chosen || isWithin(name, chosen))).toEqual([]);
    // A repository that has come since, where no folder was, is named and never emptied.
    const isNew =
      this.isInitLate &&
      !Object.keys(copy).some((name) => isWithin(name, 'sub')) &&
      result.uncovered.some((each) => each.path === 'sub');
    const isExcused = (name) =>
      (isNew && isWithin(name, 'sub')) ||
      (chosen && !isWithin(name, chosen)) ||
      // A private file that has come since is never removed.
      (name.endsWith('.env') && !(name in copy));
    expect(differing(copyOf(this.repo.root), copy).filter((name) => !isExcused(name))).toEqual([]);
  }

  revert({ pick }) {
    return this.change(revert, { when: this.moments[pick % this.moments.length].when });
  }

  async undo() {
    if (this.lastChange === UNKNOWN) return;
    const { paths, copy } = this.lastChange ?? {};
    const result = await this.change(undo, {});
    expect(!!result).toBe(!!paths);
    const left = differing(copyOf(this.repo.root), copy ?? {}).filter((name) => paths?.includes(name));
    // A file or a folder that has come since may be in the way.
    expect(
      left.filter((name) => !result.blocked.some((each) => each.path === name && /in the way/.test(each.detail))),
    ).toEqual([]);
  }

  async undoEvent({ pick }) {
    const event = (await events(this.options))[pick];
    const before = copyOf(this.repo.root);
    const result = event && (await this.change(undo, { event: event.id }));
    if (!result?.before) return;
    await this.change(undo, { event: result.recordedAs });
    expect(copyOf(this.repo.root)).toEqual(before);
    // A plain undo would now change refs too, which test/sweeps/undo.test.ts checks.
    this.lastChange = UNKNOWN;
  }

  async prune({ pick }) {
    const request = { ...this.options, keepLast: pick + 1 };
    const { removed } = await prune({ ...request, dryRun: true });
    expect((await prune({ ...request, only: removed })).removed).toEqual(removed);
    this.moments = this.moments.filter(
      ({ when, isTime }) => !removed.includes(when) && !(isTime && removed.length > 0),
    );
    await this.save();
  }

  /** What happens on disk is what the preview said, and what was there can be had back. Undefined if it was refused. */
  async change(operation, request) {
    const { repo, options } = this;
    const before = copyOf(repo.root);
    const preview = await operation({ ...options, ...request, dryRun: true }).catch((error) => {
      if (!(error instanceof GitbakError) || !['refused', 'usage'].includes(error.kind)) throw error;
    });
    expect(copyOf(repo.root)).toEqual(before);
    if (!preview) return undefined;
    const result = await operation({ ...options, ...request });
    const after = copyOf(repo.root);
    const paths = differing(before, after);
    const done = { written: paths.filter((name) => name in after), removed: paths.filter((name) => !(name in after)) };
    for (const { written, removed } of [preview, result])
      expect({ written: written.toSorted(), removed: removed.toSorted() }).toEqual(done);
    if (paths.length === 0) return result;
    this.moments.push({ when: result.before, copy: before });
    this.lastChange = { paths, copy: before };
    return result;
  }

  async verify({ when, copy }) {
    const to = folder();
    const { blocked } = await restore({ ...this.options, when, to });
    expect({ when, blocked, copy: copyOf(to) }).toEqual({ when, blocked: [], copy });
    rmSync(to, { recursive: true });
  }
}

function setUp({ inside, hasPrivate }) {
  const repo = makeRepo();
  if (inside === 'submodule')
    repo.sh(`git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub`);
  if (inside === 'repository') repo.sh(`mv ${makeRepo().root} sub`);
  if (inside === 'folder') repo.sh('mkdir sub; seq 9 > sub/f');
  const all = ['none', 'folder'].includes(inside) ? [repo] : [repo, new Repo(repo.path('sub'))];
  for (const each of all) {
    each.sh('git switch -qc side; echo side > f; echo side > g; git add f g; git commit -qm side; git switch -q main');
    if (hasPrivate)
      each.sh(
        'exclude=$(git rev-parse --git-path info/exclude); mkdir -p $(dirname $exclude); echo .env >> $exclude; echo 0 > .env',
      );
  }
  return all;
}

async function play(config, actions) {
  const { shadow, watch, hidden, hasPrivate, inside } = config;
  const all = setUp(config);
  const [repo] = all;
  const session = await startSession(repo, {
    shadow,
    watch,
    hidden,
    private: hasPrivate ? ['.env'] : [],
    prune: false,
  });
  // As with a real clock, no two checkpoints share a time, by which those of two sessions are put in order.
  session.clock.now = () => ++session.clock.time;
  const model = new Model(repo, session, inside === 'folder');
  await model.save();
  for (const [index, action] of actions.entries()) {
    // A plain folder becomes a repository on the way.
    if (inside === 'folder' && index === actions.length >> 1 && repo.succeeds(INIT))
      all.push(new Repo(repo.path('sub')));
    const isPlain = inside === 'folder' && all.length === 1;
    const place = inside === 'none' || (isPlain && action.isPrivate) ? '.' : action.place;
    if (action.verb) await model[action.verb]({ ...action, place });
    else if (hasPrivate || !action.isPrivate) repo.succeeds(`cd ${place}; ${action.script}`);
    expect(all.map((each) => each.fsck())).toEqual(all.map(() => ''));
    if (action.verb) await model.verify(model.moments[index % model.moments.length]);
  }
  await session.stop();
  for (const moment of model.moments) await model.verify(moment);
  expect([(await check({ ...repo.options, dryRun: true })).damaged, session.of('error')]).toEqual([[], []]);
  rmSync(repo.root, { recursive: true, force: true });
}

test("a time at which all was clean again does not mean the checkpoint with a submodule's work", () =>
  play({ shadow: false, watch: false, hidden: false, hasPrivate: false, inside: 'submodule' }, [
    { place: 'sub', script: 'echo 1 > new' },
    { verb: 'restore', pick: 0 },
    { verb: 'save' },
  ]));

test(
  'every moment that is kept restores to its copy, and every change keeps to its preview',
  { timeout: RUNS * 240_000 },
  () =>
    fc.assert(fc.asyncProperty(situation, fc.array(action, { minLength: 15, maxLength: 40, size: 'max' }), play), {
      seed: SEED,
      path: process.env.TEST_PATH,
      numRuns: Math.max(2, RUNS),
      endOnFailure: true,
    }),
);
