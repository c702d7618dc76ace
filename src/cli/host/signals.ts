import { STOP_SIGNALS } from '../../platform/terminal.js';
import { steadyMs } from '../../support/clock.js';

// npm and timeout pass on a signal that also goes to the whole group, so one Ctrl+C can arrive twice.
const ECHO_MS = 250;

/** Aborts on the first signal to stop. A Ctrl+C after that exits at once. */
export function onStopSignals(): { signal: AbortSignal; release(): void } {
  const controller = new AbortController();
  let firstAt: number | undefined;
  const onSignal = (signal: NodeJS.Signals): void => {
    if (signal === 'SIGINT' && firstAt !== undefined && steadyMs() - firstAt >= ECHO_MS) {
      process.stderr.write('\nerror: stopped at once; the latest changes may not be saved\n');
      process.exit(1);
    }
    firstAt ??= steadyMs();
    controller.abort();
  };
  for (const name of STOP_SIGNALS) process.on(name, onSignal);
  return {
    signal: controller.signal,
    release(): void {
      for (const name of STOP_SIGNALS) process.off(name, onSignal);
    },
  };
}
