import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { complaintOf } from '../git/git.js';
import type { CommandExecutor } from '../process/types.js';
import { GitbakError } from '../support/errors.js';
import { writeAtomically } from '../support/files.js';
import { quoted, shellWord } from '../support/text.js';
import { MINUTE } from '../support/units.js';
import { LAUNCHD_LABEL, launchdPlist, type ServiceSpec, systemdUnit } from './service-files.js';

export interface ServiceOptions extends ServiceSpec {
  platform: string;
  userHome: string;
  configHome: string;
  executor: CommandExecutor;
}

type Commands = Record<'enable' | 'start' | 'disable', string[][]>;

/** The background process as a systemd user unit, or a launchd agent. */
export class Service {
  readonly path: string;
  readonly #options: ServiceOptions;
  readonly #commands: Commands;

  constructor(options: ServiceOptions) {
    this.#options = options;
    if (options.platform === 'darwin') {
      this.path = join(options.userHome, `Library/LaunchAgents/${LAUNCHD_LABEL}.plist`);
      const domain = `gui/${process.getuid?.()}`;
      this.#commands = {
        enable: [['launchctl', 'bootstrap', domain, this.path]],
        start: [['launchctl', 'kickstart', `${domain}/${LAUNCHD_LABEL}`]],
        disable: [['launchctl', 'bootout', `${domain}/${LAUNCHD_LABEL}`]],
      };
    } else {
      this.path = join(options.configHome, 'systemd/user/gitbak.service');
      const systemctl = (...args: string[]): string[] => ['systemctl', '--user', ...args];
      this.#commands = {
        enable: [systemctl('daemon-reload'), systemctl('enable', 'gitbak.service')],
        start: [systemctl('start', 'gitbak.service')],
        disable: [systemctl('disable', '--now', 'gitbak.service')],
      };
    }
  }

  get isInstalled(): boolean {
    return existsSync(this.path);
  }

  get content(): string {
    return (this.#options.platform === 'darwin' ? launchdPlist : systemdUnit)(this.#options);
  }

  async install(): Promise<void> {
    const { content } = this;
    // launchd refuses to load what is loaded already.
    if (this.isInstalled) await this.#tryTo('disable');
    mkdirSync(dirname(this.path), { recursive: true });
    writeAtomically(this.path, content, { durable: true });
    const problem = await this.#tryTo('enable');
    if (problem === undefined) return;
    throw new GitbakError('command', `${quoted(this.path)} was written, but the service is not enabled: ${problem}`, {
      hint: `in a login session, run: ${this.#commands.enable.map((words) => words.map(shellWord).join(' ')).join(' && ')}`,
    });
  }

  /** Tells whether the service manager took the request. */
  async start(): Promise<boolean> {
    return this.isInstalled && (await this.#tryTo('start')) === undefined;
  }

  async uninstall(): Promise<void> {
    // Whether or not the manager answers, the service cannot start again without its file.
    await this.#tryTo('disable');
    rmSync(this.path, { force: true });
  }

  /** Returns what went wrong, if anything. */
  async #tryTo(action: keyof Commands): Promise<string | undefined> {
    for (const [command, ...args] of this.#commands[action]) {
      const problem = await this.#options.executor.execute({ command, args, cwd: '/', timeoutMs: 2 * MINUTE }).then(
        (result) => (result.exitCode === 0 ? undefined : `${command}: ${complaintOf(result)}`),
        (error: Error) => error.message,
      );
      if (problem) return problem;
    }
    return undefined;
  }
}
