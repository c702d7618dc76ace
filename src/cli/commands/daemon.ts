import { Supervisor } from '../../daemon/supervisor.js';
import { daemonHome } from '../background.js';
import type { Invocation } from '../invocation.js';
import { openLogFile } from '../log-file.js';
import { keepHeapSmall } from '../memory.js';
import { defaultLogFile } from '../places.js';
import { onStopSignals } from '../signals.js';
import { VERSION } from '../version.js';

export async function run({ screen }: Invocation): Promise<undefined> {
  keepHeapSmall({ watch: true });
  const supervisor = new Supervisor({
    home: daemonHome(),
    version: VERSION,
    openLog: ({ config, logFile = defaultLogFile(config.repoPath), debug = false }) =>
      openLogFile(logFile, debug, (message) => screen.warn({ message })),
  });
  await supervisor.run(onStopSignals().signal);
}
