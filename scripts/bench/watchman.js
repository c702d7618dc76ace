// A Watchman server that keeps to the lab's folder, for the tools that gitbak is compared with.
import { spawnSync } from 'node:child_process';
import { ENV, LAB, run } from '../lib/lab.js';

export const isInstalled = (program) => !spawnSync(program, ['--version']).error;

export async function withWatchman(root, use) {
  ENV.WATCHMAN_SOCK = `${LAB}/watchman.sock`;
  const own = [
    `--sockname=${ENV.WATCHMAN_SOCK}`,
    ...['logfile', 'pidfile', 'statefile'].map((key) => `--${key}=${LAB}/watchman.${key}`),
  ];
  try {
    run(root, 'watchman', [...own, 'watch', root]);
    return await use();
  } finally {
    spawnSync('watchman', [...own, 'shutdown-server'], { env: ENV });
    delete ENV.WATCHMAN_SOCK;
  }
}
