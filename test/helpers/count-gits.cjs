// Preloaded into the command: notes each git that it starts. Time stands still, so that a slow machine starts no more.
const children = require('node:child_process');
const { appendFileSync } = require('node:fs');
const vm = require('node:vm');

const note = (word) => appendFileSync(`${process.env.HOME}/started`, `${word}\n`);
const [{ spawn }, { Script }, { setTimeout }] = [children, vm, globalThis];

process.hrtime.bigint = () => 0n;
globalThis.setTimeout = (callback, ms) => setTimeout(callback, 1000 * Math.min(ms, 1000));
children.spawn = (command, args, options) => {
  note(args.find((arg, index) => arg !== '-c' && args[index - 1] !== '-c'));
  return spawn(command, args, options);
};
vm.Script = class extends Script {
  constructor(...args) {
    super(...args);
    if (this.cachedDataRejected !== false) note('(compiled anew)');
  }
};
