import { Supervisor } from '../../daemon/supervisor.js';
import { daemonHome, defaultLogFile } from '../../platform/folders.js';
import { openBackground } from '../host/background.js';
import { openLogFile } from '../host/log-file.js';
import { keepMemorySmall } from '../host/memory.js';
import { onStopSignals } from '../host/signals.js';
import type { Invocation } from '../invocation.js';
import { carriedFlags, spellListed } from '../settings/flags.js';
import { VERSION } from '../version.js';
import { entryForFound, sessionConfigOf } from './start-under.js';

export async function run({ screen, values }: Invocation): Promise<undefined> {
  if (values.detach) return void (await openBackground().daemon.restart());
  keepMemorySmall({ watch: true });
  const supervisor = new Supervisor({
    home: daemonHome(),
    version: VERSION,
    openLog: ({ config, logFile = defaultLogFile(config.repoPath), debug = false }) =>
      openLogFile(logFile, debug, (message) => screen.warn({ message })),
    entryFor: entryForFound,
    configOf: sessionConfigOf,
    onWarning: (warning) => screen.warn(warning),
    flagsOf: (entry) => carriedFlags(spellListed(entry)),
  });
  await supervisor.run(onStopSignals().signal);
}
