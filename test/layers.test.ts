import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const LAYERS =
  'cli ui agents daemon session operations files timeline project copies checkpoint state git process platform support'.split(
    ' ',
  );
const sources = readdirSync('src', { recursive: true })
  .filter((path) => /\.tsx?$/.test(path) && path.includes('/'))
  .map((path) => ({ path, text: readFileSync(join('src', path), 'utf8') }));
const withoutComments = (text) => text.replace(/^\s*(\/\/|\/?\*).*$/gm, '');

/** Its imports of the project's own files: static, dynamic, of types, or for their effects alone. */
function importsOf({ path, text }) {
  return [...text.matchAll(/\b(?:from|import)\s*\(?\s*['"`](\.[^'"`]+)/g)].map(([, target]) =>
    join(dirname(path), target),
  );
}

/** The files that are part of a cycle, or lead to one. */
function inCycles(files) {
  const stem = (path) => path.replace(/\.[jt]sx?$/, '');
  const known = new Set(files.map(({ path }) => stem(path)));
  const left = files.filter((file) => importsOf(file).some((target) => known.has(stem(target))));
  return left.length < files.length ? inCycles(left) : left.map(({ path }) => path);
}

function upwardImports({ path, text }) {
  const rankOf = (file) => LAYERS.indexOf(file.split('/')[0]);
  return importsOf({ path, text })
    .filter((target) => rankOf(path) === -1 || rankOf(target) < rankOf(path))
    .map((target) => `${path} → ${target}`);
}

test('imports point down only', () => {
  expect(sources.length).toBeGreaterThan(100);
  expect(sources.flatMap(upwardImports)).toEqual([]);
  const text =
    "import { a } from '../cli/a.js'; await import('../session/b.js'); import '../index.js'; import '../support/c.js';";
  expect(upwardImports({ path: 'git/x.ts', text })).toHaveLength(3);
});

test('no imports go in a circle', () => {
  expect(inCycles(sources)).toEqual([]);
  const files = ['b', 'c', 'a', 'x'].map((target, index) => ({
    path: `${'abcd'[index]}.ts`,
    text: `import type {} from './${target}.js';`,
  }));
  expect(inCycles(files)).toEqual(['a.ts', 'b.ts', 'c.ts']);
});

test('no dynamic import hides its target', () => {
  expect(sources.filter(({ text }) => /\bimport\((?!'[^']+'\))/.test(text)).map(({ path }) => path)).toEqual([]);
});

test.each([
  ['the terminal', /process\.(stdout|stderr|exit\()|console\./, ['cli/']],
  // The last holds the text of opencode's plugin.
  ['how to start a process', /node:child_process|'simple-git'/, ['process/', 'platform/', 'agents/own-files.ts']],
  [
    'which system this is',
    /process\.(platform|getuid|kill)|IS_WINDOWS|IS_MAC|realpathSync|\/dev\/null'/,
    ['platform/'],
  ],
  ['/proc', /readProc|['`]\/proc/, ['platform/']],
  ["git's arguments", /\bgit\.(run|text|lines)\(/, ['git/']],
  ['where the git directory is', /\b(gitDir|commonDir)\b/, ['git/', 'state/folder.ts']],
  [
    "git's files",
    /\.git(ignore|attributes|modules)?['`/]|packed-refs|tables\.list|[A-Z]_HEAD|refs\/heads|['/](HEAD|index)\.lock'/,
    ['git/'],
  ],
  ['the format of a checkpoint', /Gitbak-[A-Z$]|refs\\?\/\)?\??gitbak|\}[/@]\$\{number/, ['checkpoint/store/']],
  [
    'the state files',
    /new (StateFile|Lock)\b|readJson|\w\.(json|lock)'/,
    ['state/', 'git/', 'platform/files.ts', 'agents/agents.ts'],
  ],
])('%s is known in one place', (_what, pattern, places) => {
  const knowing = sources
    .filter(({ text }) => pattern.test(withoutComments(text).replace(/detail: .*/g, '')))
    .map(({ path }) => path);
  expect(knowing).not.toEqual([]);
  expect(knowing.filter((path) => !places.some((place) => path.startsWith(place)))).toEqual([]);
});
