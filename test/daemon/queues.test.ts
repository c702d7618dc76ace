import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { executorForWorkTree, sharedQueues } from '../../src/daemon/queues.js';

/** Work trees whose git calls never end by themselves. */
function stuckWorkTrees(count) {
  const running = [];
  const executor = { execute: (request) => new Promise((end) => running.push({ ...request, end })) };
  const shared = sharedQueues();
  const executors = Array.from({ length: count }, () => executorForWorkTree(executor, shared));
  const ask = (purpose, index) => executors[index].execute({ args: [], cwd: `/${index}`, purpose });
  return { running, ask, askAll: (purpose) => executors.map((_, index) => ask(purpose, index)) };
}

test('at most 8 local git processes run at once, and 2 that talk to remotes', async () => {
  const { running, askAll } = stuckWorkTrees(20);
  for (const purpose of ['maintenance', 'transfer', 'save', 'read']) askAll(purpose);
  await nextTurn();
  const countOf = (...purposes) => running.filter(({ purpose }) => purposes.includes(purpose)).length;
  expect([countOf('save', 'read'), countOf('maintenance'), countOf('transfer')]).toEqual([7, 1, 2]);
  running.find(({ purpose }) => purpose === 'save').end();
  await nextTurn();
  expect(countOf('save', 'read')).toBe(8);
});

test('a work tree runs one process for each purpose, and none waits for another purpose', async () => {
  const { running, ask } = stuckWorkTrees(1);
  const purposes = ['maintenance', 'transfer', 'read', 'save'];
  for (const purpose of [...purposes, ...purposes]) ask(purpose, 0);
  await nextTurn();
  expect(running.map(({ purpose }) => purpose)).toEqual(purposes);
});
