import { chmodSync, readdirSync, rmSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { now, revert, undo } from '../../src/index.js';
import { IS_FULL } from '../helpers/environment.js';
import { makeRepo } from '../helpers/repo.js';

const ENDINGS = ['\n', '\r\n', '\0'];
const KINDS = ['edit', 'edit', 'rename', 'chmod', 'remove', 'add'];

/** Each step changes its own line, so the oracle is the same history without that step. */
function filesAfter(steps) {
  const fresh = (name, ending) => ({
    name,
    ending,
    mode: 0o644,
    lines: Array.from({ length: 40 }, (_, line) => `${name} line ${line}`),
  });
  const files = new Map(ENDINGS.map((ending, index) => [index, fresh(`-é ${index}`, ending)]));
  for (const { kind, file, place } of steps) {
    const target = files.get(file);
    if (kind === 'add') files.set(`new${place}`, fresh(`new${place}`, ENDINGS[file]));
    else if (kind === 'remove') files.delete(file);
    else if (target && kind === 'edit') target.lines[4 * place] = `edit ${place}`;
    else if (target && kind === 'rename') target.name = `d${place}/${file}`;
    else if (target) target.mode = 0o755;
  }
  return [...files.values()];
}

function write(repo, steps) {
  for (const name of readdirSync(repo.root)) if (name !== '.git') rmSync(repo.path(name), { recursive: true });
  for (const { name, ending, mode, lines } of filesAfter(steps)) {
    repo.write(name, lines.join(ending));
    chmodSync(repo.path(name), mode);
  }
  return repo.disk();
}

test('a revert gives the history without that step, or changes nothing; undo gives back exactly what was there', async () => {
  const step = fc.record({ kind: fc.constantFrom(...KINDS), file: fc.nat(2) });
  const property = fc.asyncProperty(fc.array(step, { minLength: 2, maxLength: 6 }), fc.nat(), async (drawn, pick) => {
    const all = drawn.map((each, place) => ({ ...each, place }));
    const [repo, model] = [makeRepo(), makeRepo()];
    // A step that changes nothing is no step.
    const steps = all.filter(
      ({ place }) => write(model, all.slice(0, place)) !== write(model, all.slice(0, place + 1)),
    );
    const taken = steps[pick % steps.length];
    for (let count = 0; count <= steps.length; count++) {
      write(repo, steps.slice(0, count));
      await now(repo.options);
    }
    const before = repo.userState();
    const later = steps.filter(({ place, file, kind }) => place > taken.place && file === taken.file && kind !== 'add');
    const clashes = ({ kind }) =>
      kind === 'remove' || (kind === taken.kind && (kind === 'rename' || ENDINGS[taken.file] === '\0'));
    // git may not recognise a small binary file that was both renamed and edited.
    const isUntraceable =
      ENDINGS[taken.file] === '\0' && ['rename', 'edit'].every((kind) => later.some((each) => each.kind === kind));
    const mayConflict = taken.kind !== 'add' && (isUntraceable || later.some(clashes));

    const result = await revert({ ...repo.options, when: String(steps.indexOf(taken) + 2) }).catch((error) => error);
    if (result instanceof Error)
      expect([mayConflict, result.message]).toEqual([true, expect.stringContaining('conflict')]);
    else {
      expect(repo.disk()).toBe(
        write(
          model,
          steps.filter((each) => each !== taken),
        ),
      );
      if (result.before) await undo(repo.options);
    }
    expect(repo.userState()).toBe(before);
    for (const { root } of [repo, model]) rmSync(root, { recursive: true });
  });
  await fc.assert(property, {
    seed: Number(process.env.TEST_SEED ?? 7),
    numRuns: 5 * Number(process.env.TEST_RUNS ?? (IS_FULL ? 12 : 1)),
  });
}, 3_600_000);
