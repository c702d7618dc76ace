import type { Skipped } from '../checkpoint/scan/skipped.js';
import { DEFAULT_PREFIX } from '../checkpoint/store/format.js';
import { vaultNotice } from '../project/vault.js';
import type { Warning } from '../support/errors.js';
import { localTime, plural, printable, quoted } from '../support/text.js';
import { formatDuration, MINUTE, SECOND } from '../support/units.js';
import type { Settings } from './config.js';
import type { GitbakEvent } from './events.js';
import type { Logger } from './ports.js';

/** Puts an event into words. Only a checkpoint's line holds `#<number>`, because scripts wait for that. */
export function narrate(event: GitbakEvent, settings: Settings, logger: Logger): void {
  const time = localTime(event.time).slice(11);
  const chat = (line: string): void => {
    if (settings.verbose) logger.info(line);
  };
  switch (event.type) {
    case 'started':
      if (event.continued) logger.info(`🔄 Continuing gitbak session on branch: ${printable(event.branch ?? '')}`);
      for (const line of banner(event, settings)) chat(line);
      if (event.newVault) logger.info(withHint(vaultNotice(event.newVault)).replace(/^a/, 'A'));
      break;
    case 'ready':
      logger.info('Press Ctrl+C to stop');
      break;
    case 'checkpoint': {
      const where = event.aside && !settings.shadow ? ' aside' : '';
      logger.info(
        `✓ ${time}  Checkpoint #${event.number} saved${where}${event.label ? `: ${printable(event.label)}` : ''}`,
      );
      break;
    }
    case 'unchanged':
      if (settings.showNoChanges) chat(`· ${time}  No changes`);
      break;
    case 'aside':
      logger.info(`· ${time}  Saving aside, because ${printable(event.detail)}`);
      break;
    case 'caught-up':
      chat(`· ${time}  The branch ${quoted(event.branch)} has caught up`);
      break;
    case 'skipped':
      logger.warn(skipWarning(event));
      break;
    case 'pushed':
      if (event.pushed > 0)
        chat(`· ${time}  Pushed ${plural(event.pushed, 'checkpoint')} to ${printable(event.remote)}`);
      break;
    case 'pruned':
      chat(`· ${time}  Pruned ${plural(event.removed, 'old checkpoint')}`);
      break;
    case 'warning':
      logger.warn(withHint(event));
      break;
    case 'error':
      // An implied session shares the terminal with another program, so it stops repeating an error.
      if (settings.implied && event.streak > 3) break;
      logger.error(withHint({ ...event, message: `not saved at ${time}: ${event.message}` }));
      break;
    case 'stopped':
      logger.debug(`stopped: ${event.reason}`);
  }
}

export function skipWarning({ path, detail, hint }: Skipped): string {
  return withHint({ message: `skipped ${quoted(path)}: ${detail}`, hint });
}

export function withHint({ message, hint }: Warning): string {
  return hint ? `${printable(message)}\nhint: ${printable(hint)}` : printable(message);
}

function banner({ root, branch, startedFrom, mode, nextNumber }: GitbakEvent<'started'>, settings: Settings): string[] {
  const interval = formatDuration(settings.intervalMinutes * MINUTE);
  const settle = formatDuration(settings.settleSeconds * SECOND);
  const aside = mode === 'shadow' ? 'shadow: HEAD, branches and the index stay untouched' : 'aside: HEAD is detached';
  const upstream = mode === 'session-branch' ? '; this branch has no upstream' : '';
  const rows = [
    branch === null ? ['Mode', aside] : ['Branch', `${branch}${startedFrom ? ` (from ${startedFrom})` : ''}`],
    ...(branch === null
      ? []
      : [['Note', `checkpoints are commits, so git status is clean and there is nothing to stash${upstream}`]]),
    ['Saving', settings.watch ? `${settle} after each change, with a rescan every ${interval}` : `every ${interval}`],
    ['Prefix', settings.commitPrefix ?? DEFAULT_PREFIX],
    ...(nextNumber > 1 ? [['Next', `number ${nextNumber}`]] : []),
  ];
  return [
    `gitbak is protecting ${printable(root)}`,
    ...rows.map(([name = '', value = '']) => `  ${name.padEnd(8)}${printable(value)}`),
  ];
}
