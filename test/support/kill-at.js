// Preloaded into the command: kills it at the Nth point, where a point lies before and after each git call and each
// write to the file system.
import childProcess from 'node:child_process';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';

let left = Number(process.env.KILL_AT);
let depth = 0;

function point() {
  if (--left === 0) process.kill(process.pid, 'SIGKILL');
}

const WRITES = 'writeFile rename link copyFile rm rmdir unlink mkdir symlink chmod utimes'.split(' ');
for (const name of WRITES.map((verb) => `${verb}Sync`)) {
  const real = fs[name];
  fs[name] = (...args) => {
    const isOutermost = depth++ === 0;
    try {
      if (isOutermost) point();
      return real(...args);
    } finally {
      depth--;
      if (isOutermost) point();
    }
  };
}

const { spawn } = childProcess;
childProcess.spawn = (...args) => {
  point();
  return spawn(...args).on('exit', point);
};
syncBuiltinESMExports();
