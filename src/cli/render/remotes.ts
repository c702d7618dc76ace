import type { RemoteCleaning } from '../../copies/remote/obsolete.js';
import { plural, quoted } from '../../support/text.js';
import type { Screen } from './screen.js';

export function reportCleaning(screen: Screen, remotes: readonly RemoteCleaning[]): void {
  for (const { remote, removed, error } of remotes) {
    const hint = 'the next push there removes them';
    if (error) screen.warn({ message: `the copies on ${quoted(remote)} are still there: ${error}`, hint });
    else screen.say(`Removed ${plural(removed, 'checkpoint')} from ${quoted(remote)} too.`);
  }
}
