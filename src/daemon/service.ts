import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { complaintOf } from '../git/git.js';
import { writeAtomically } from '../platform/files.js';
import { NEUTRAL_FOLDER } from '../platform/paths.js';
import { makePrivateFolder } from '../platform/privacy.js';
import { defineService, type ServiceDefinition, type ServiceSpec, STOP_SECONDS } from '../platform/service.js';
import { shellWord } from '../platform/shell.js';
import type { CommandExecutor } from '../process/types.js';
import { steadyMs } from '../support/clock.js';
import { GitbakError } from '../support/errors.js';
import { quoted } from '../support/text.js';
import { MINUTE, SECOND } from '../support/units.js';

const POLL_MS = 200;

/** The background process, as something that the system starts at login. */
export class Service {
  readonly path: string;
  readonly atLogout: string;
  readonly #definition: ServiceDefinition;
  readonly #errorLog: string;
  readonly #executor: CommandExecutor;

  constructor(spec: ServiceSpec, executor: CommandExecutor) {
    this.#definition = defineService(spec);
    this.path = this.#definition.path;
    this.atLogout = this.#definition.atLogout;
    this.#errorLog = spec.errorLog;
    this.#executor = executor;
  }

  get isInstalled(): boolean {
    return existsSync(this.path);
  }

  get content(): string {
    return this.#definition.content();
  }

  async install(): Promise<void> {
    const { content } = this;
    // launchd refuses to load what is loaded already.
    if (this.isInstalled) await this.#disable();
    mkdirSync(dirname(this.path), { recursive: true });
    // launchd creates the log file, but not its folder.
    makePrivateFolder(dirname(this.#errorLog));
    writeAtomically(this.path, content, { durable: true });
    const problem = await this.#tryTo('enable');
    if (problem === undefined) return;
    throw new GitbakError('command', `${quoted(this.path)} was written, but the service is not enabled: ${problem}`, {
      hint: `in a login session, run: ${this.#definition.commands.enable.map((words) => words.map(shellWord).join(' ')).join(' && ')}`,
    });
  }

  /** Tells whether the service manager took the request. */
  async start(): Promise<boolean> {
    return this.isInstalled && this.#definition.commands.start.length > 0 && (await this.#tryTo('start')) === undefined;
  }

  async uninstall(): Promise<void> {
    // Whether or not the manager answers, the service cannot start again without its file.
    await this.#disable();
    rmSync(this.path, { force: true });
  }

  /**
   * Waits until the service has gone. launchd answers at once, while the process still takes its last checkpoints, and
   * refuses to load the service again until then.
   */
  async #disable(): Promise<void> {
    await this.#tryTo('disable');
    const { stillLoaded } = this.#definition;
    const deadline = steadyMs() + (STOP_SECONDS + 5) * SECOND;
    while (stillLoaded && steadyMs() < deadline && (await this.#run([stillLoaded])) === undefined) await delay(POLL_MS);
  }

  #tryTo(action: keyof ServiceDefinition['commands']): Promise<string | undefined> {
    return this.#run(this.#definition.commands[action]);
  }

  /** Returns what went wrong, if anything. */
  async #run(commands: readonly string[][]): Promise<string | undefined> {
    for (const [command, ...args] of commands) {
      const problem = await this.#executor.execute({ command, args, cwd: NEUTRAL_FOLDER, timeoutMs: 2 * MINUTE }).then(
        (result) => (result.exitCode === 0 ? undefined : `${command}: ${complaintOf(result)}`),
        (error: Error) => error.message,
      );
      if (problem) return problem;
    }
    return undefined;
  }
}
