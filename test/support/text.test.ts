import { execFileSync, spawnSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isValidBranchName } from '../../src/git/refs/branch.js';
import { shellWord } from '../../src/platform/shell.js';
import { isPrintable } from '../../src/support/text.js';
import { formatDuration, formatSize, parseDuration, parseSize } from '../../src/support/units.js';

const textOf = (characters) => fc.string({ unit: fc.constantFrom(...characters), minLength: 1, maxLength: 6 });

test('a quoted word is printable, and comes out of a shell as it went in', () => {
  const words = fc.sample(textOf(`a1 '"\\$\`*~!#;=\n\t\x1b\x9bé\u202e`), { seed: 1, numRuns: 300 });
  const quoted = words.map(shellWord).join(' ');
  expect(isPrintable(quoted)).toBe(true);
  expect(execFileSync('bash', ['-c', `printf '%s\\0' ${quoted}`], { encoding: 'utf8' })).toBe(`${words.join('\0')}\0`);
});

test('a branch name is valid when git says so', () => {
  for (const name of fc.sample(textOf(['a', 'a', 'a', 'é', '.', '/', '@', '{', '.lock', '-', '~']), {
    seed: 2,
    numRuns: 200,
  })) {
    const isValid = !/^-|^@$/.test(name) && spawnSync('git', ['check-ref-format', `refs/heads/${name}`]).status === 0;
    expect([name, isValidBranchName(name)]).toEqual([name, isValid]);
  }
});

test('times and sizes', () => {
  expect(['30s', '1h30m', '2 Hours', '.5d', '5', '-1s', '1e3s', '1s!', ''].map((text) => parseDuration(text))).toEqual([
    30_000,
    5_400_000,
    7_200_000,
    43_200_000,
    ...Array(5).fill(undefined),
  ]);
  expect(['10', '1kb', '1.5 MiB', '2G', 'MB', '-1'].map(parseSize)).toEqual([
    10,
    1024,
    1_572_864,
    2 ** 31,
    undefined,
    undefined,
  ]);
  expect([20, 1500, 59_700, 4_800_000, 2_592_000_000].map(formatDuration)).toEqual([
    '20ms',
    '1.5s',
    '1m',
    '1h 20m',
    '30d',
  ]);
  expect([0, 1536, 50 * 2 ** 20].map(formatSize)).toEqual(['0B', '1.5KB', '50MB']);
});
