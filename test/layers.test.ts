import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const RANKS = {
  cli: 0,
  daemon: 1,
  session: 2,
  operations: 3,
  worktree: 4,
  remote: 4,
  checkpoint: 4,
  state: 4,
  git: 5,
  process: 6,
  platform: 6,
  support: 7,
};
const sources = readdirSync('src', { recursive: true })
  .filter((path) => path.endsWith('.ts') && path.includes('/'))
  .map((path) => ({ path, layer: path.split('/')[0], text: readFileSync(join('src', path), 'utf8') }));

test('imports point down only', () => {
  const imports = sources.flatMap(({ path, layer, text }) =>
    [...text.matchAll(/from '(\.[^']+)'/g)].map(([, target]) => ({
      path,
      layer,
      to: join(dirname(path), target).split('/')[0],
    })),
  );
  expect(imports.length).toBeGreaterThan(100);
  expect(imports.filter(({ layer, to }) => !(RANKS[to] >= RANKS[layer]))).toEqual([]);
});

test.each([
  ['cli', /process\.(stdout|stderr|exit\()|console\./],
  ['process', /node:child_process|from 'simple-git'/],
  ['git', /\.git\.(run|text|lines)\(/],
])('only %s/ has %s', (layer, pattern) => {
  expect([...new Set(sources.filter(({ text }) => pattern.test(text)).map((source) => source.layer))]).toEqual([layer]);
});
