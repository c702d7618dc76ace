// What the screenshot, the benchmark and the tests share: Debian's Chromium, which playwright-core only drives.
import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';

export function openChromium(env) {
  const executablePath = execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim();
  // No name but this machine's resolves, which shows that the page works offline.
  return chromium.launch({ executablePath, env, args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'] });
}
