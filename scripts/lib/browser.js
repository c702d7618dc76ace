// What the screenshot, the benchmark and the tests share: Debian's browsers, which playwright-core only drives.
// That is held at 1.64, since later versions send a command that Firefox 153 does not know.
import { execFileSync } from 'node:child_process';
import { chromium, firefox } from 'playwright-core';

const pathOf = (program) => execFileSync('sh', ['-c', `command -v ${program}`], { encoding: 'utf8' }).trim();

/** In both, no name resolves, which shows that the page works offline. */
export function openChromium(env) {
  const args = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'];
  return chromium.launch({ executablePath: pathOf('chromium'), env, args });
}

export function openFirefox(env) {
  const firefoxUserPrefs = { 'network.dns.disabled': true };
  return firefox.launch({ channel: 'moz-firefox', executablePath: pathOf('firefox-esr'), env, firefoxUserPrefs });
}
