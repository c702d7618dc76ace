import { realpathSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { DaemonClient } from '../../daemon/client.js';
import { Service } from '../../daemon/service.js';
import { configHome, dataFolder } from '../../platform/folders.js';
import { createExecutor } from '../../process/executors.js';
import { VERSION } from '../version.js';

const INHERITED = ['PATH', 'XDG_DATA_HOME', 'XDG_CONFIG_HOME'];

export function daemonHome(): string {
  return join(dataFolder(), 'daemon');
}

export function openBackground(): { daemon: DaemonClient; service: Service } {
  const command = [process.execPath, realpathSync(process.argv[1] ?? ''), 'daemon'];
  const service = new Service({
    command,
    environment: Object.fromEntries(
      INHERITED.flatMap((name) => (process.env[name] ? [[name, process.env[name]]] : [])),
    ),
    platform: process.platform,
    userHome: homedir(),
    configHome: configHome(),
    executor: createExecutor(),
  });
  return { daemon: new DaemonClient({ home: daemonHome(), version: VERSION, command, service }), service };
}
