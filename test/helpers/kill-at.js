// Preloaded into the command: kills it at the Nth point, where a point lies before and after each git call and each
// write to the file system.
import childProcess from 'node:child_process';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

let left = Number(process.env.KILL_AT);
let depth = 0;
// The point after one step is also the point before the next, if nothing has happened in between.
let isNewState = true;

function point() {
  if (isNewState && --left === 0) process.kill(process.pid, 'SIGKILL');
  isNewState = false;
}

function pointAfterStep() {
  isNewState = true;
  point();
}

const WRITES = 'writeFile rename link copyFile rm rmdir unlink mkdir symlink chmod utimes ftruncate'.split(' ');
for (const name of WRITES.map((verb) => `${verb}Sync`)) {
  const real = fs[name];
  fs[name] = (...args) => {
    const isStep = depth++ === 0 && (name !== 'rmSync' || fs.existsSync(args[0]));
    try {
      if (isStep) point();
      const result = real(...args);
      if (isStep) pointAfterStep();
      return result;
    } finally {
      depth--;
    }
  };
}

const { spawn } = childProcess;
childProcess.spawn = (...args) => {
  point();
  return spawn(...args).on('exit', pointAfterStep);
};
syncBuiltinESMExports();
