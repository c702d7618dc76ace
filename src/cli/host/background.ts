import { DaemonClient } from '../../daemon/client.js';
import type { WorkTreeReport } from '../../daemon/protocol.js';
import { Service } from '../../daemon/service.js';
import type { Status, StatusOptions } from '../../operations/status.js';
import { daemonHome } from '../../platform/folders.js';
import { realPath } from '../../platform/paths.js';
import { createExecutor } from '../../process/executors.js';
import { DaemonState } from '../../state/state.js';
import { VERSION } from '../version.js';

const INHERITED = ['PATH', 'XDG_DATA_HOME', 'XDG_CONFIG_HOME'];

export function openBackground(): { daemon: DaemonClient; service: Service } {
  const command = [process.execPath, realPath(process.argv[1] ?? ''), 'daemon'];
  const inherited = INHERITED.flatMap((name) => (process.env[name] ? [[name, process.env[name]]] : []));
  const { errorLog } = new DaemonState(daemonHome());
  const service = new Service({ command, environment: Object.fromEntries(inherited), errorLog }, createExecutor());
  return { daemon: new DaemonClient({ home: daemonHome(), version: VERSION, command, service }), service };
}

/** `status`, with the failures that only the background process knows of. `options.opened` must be set. */
export async function statusWithBackground(options: StatusOptions, known?: readonly WorkTreeReport[]): Promise<Status> {
  const reports =
    known ??
    (await openBackground()
      .daemon.reports()
      .catch(() => []));
  const report = reports.find(({ root }) => root === options.opened?.root);
  const { status } = await import('../../operations/status.js');
  return status({ ...options, background: report && { isFailing: report.state === 'failing', error: report.error } });
}
