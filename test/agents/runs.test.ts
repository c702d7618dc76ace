// Plays again what real agents gave their hooks. `npm run test:agents -- --record` writes those files.
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { turns } from '../../src/index.js';
import { playAgent, runHook } from '../helpers/agent.js';
import { emptyRepo } from '../helpers/repo.js';

const RUNS = new URL('runs/', import.meta.url);

test.each(readdirSync(RUNS))('%s is one turn, with the files that the agent changed', async (name) => {
  const repo = emptyRepo();
  playAgent(repo);
  const lines = readFileSync(new URL(name, RUNS), 'utf8').replaceAll('/ROOT', repo.root).trim().split('\n');
  const [{ agent, files: changed, isGuess }, ...moments] = lines.map((line) => JSON.parse(line));
  let before = { files: {}, commits: 0 };
  for (const moment of moments) {
    const { files, commits, input } = moment;
    for (const path of Object.keys(before.files)) if (!(path in files)) repo.sh(`rm ${path}`);
    for (const [path, text] of Object.entries(files)) if (before.files[path] !== text) repo.write(path, text);
    if (commits > before.commits) repo.sh('git add notes.txt; git commit -qm step');
    if (input) await runHook(agent, input);
    before = moment;
  }
  const [turn, ...others] = await turns(repo.options);
  expect([turn.files.map(({ path }) => path).sort(), others]).toEqual([changed, []]);
  expect(turn).toMatchObject({ agent, prompt: 'Tidy up the notes', isIncomplete: isGuess });
  expect(turn.gitChanges).toEqual(before.commits > 1 ? ['moved the branch main'] : undefined);
});
