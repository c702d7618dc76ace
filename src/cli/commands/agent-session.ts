import { json } from 'node:stream/consumers';
import type { Errand } from '../../agents/hook.js';
import { keepPrompt } from '../../agents/hook.js';
import { keepAgentSession } from '../../agents/session.js';
import { defaultLogFile, hookLogFile } from '../../platform/folders.js';
import { NEUTRAL_FOLDER } from '../../platform/paths.js';
import { Project } from '../../project/project.js';
import { withHint } from '../../session/narrate.js';
import { type Logger, silentLogger } from '../../session/ports.js';
import { toFailure, type Warning } from '../../support/errors.js';
import { MINUTE } from '../../support/units.js';
import { noteHookFailure } from '../../timeline/turns/record.js';
import { prepareForeground } from '../host/foreground.js';
import { openLogFile } from '../host/log-file.js';
import { keepMemorySmall } from '../host/memory.js';
import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget, settingsOfUser } from '../invocation.js';
import { PLACE_FLAGS } from '../settings/flags.js';
import { AGENT_SETTINGS, SETTINGS } from '../settings/table.js';

const IDLE_MINUTES = 30;

/** The process that a hook starts. Nobody sees its output, so all goes to the log. */
export async function run(invocation: Invocation): Promise<number> {
  const { agent, root, event, problem } = (await json(process.stdin)) as Errand;
  const letHookGo = (): void => invocation.screen.say('');
  let log: Logger = openLogFile(root ? defaultLogFile(root) : hookLogFile(), false, () => {});
  const onWarning = (warning: Warning): void => log.warn(withHint(warning));
  const flags = [...SETTINGS.filter(({ name }) => !PLACE_FLAGS.includes(name)), ...AGENT_SETTINGS];
  const spec = { ...invocation.spec, flags, ignoresLegacy: true };
  try {
    if (!root && event) {
      const { prompts = true } = await settingsOfUser({ ...invocation, spec });
      if (event.recordsPrompt ?? prompts) await keepPrompt(event);
      return 0;
    }
    if (!root) throw new Error(problem);
    // Enter the folder instead of naming it: a repository at the user's home is refused only if it was not named.
    process.chdir(root);
    const target = await openTarget({ ...invocation, spec, values: {} });
    process.chdir(NEUTRAL_FOLDER);
    keepMemorySmall({ watch: true });
    const { config, file, executor } = prepareForeground(target, invocation.screen, silentLogger, []);
    log = file;
    if (!event) throw new Error(problem);
    await keepAgentSession(await Project.open({ ...config, onWarning }), event, {
      ...config,
      logger: file,
      executor,
      idleMs: (target.values.agentIdleMinutes ?? IDLE_MINUTES) * MINUTE,
      signal: onStopSignals().signal,
      onRecorded: letHookGo,
    });
    return 0;
  } catch (error) {
    const project = root && (await Project.open({ repoPath: root, onWarning }).catch(() => undefined));
    if (project) await noteHookFailure(project, agent, error);
    else onWarning({ message: `a hook for ${agent} failed: ${toFailure(error).message}` });
    return 1;
  }
}
