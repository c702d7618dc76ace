import { findBaseBranch } from '../../checkpoint/branch/base-branch.js';
import { currentBranch } from '../../checkpoint/branch/session-branch.js';
import { refuseIfTaken } from '../../session/claim.js';
import { Gitbak } from '../../session/gitbak.js';
import { toFailure } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import { TerminalInteractor } from '../ask/prompt.js';
import { prepareForeground } from '../host/foreground.js';
import { keepMemorySmall } from '../host/memory.js';
import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget, type Target } from '../invocation.js';
import { isShadow } from '../settings/resolve.js';
import { VERSION } from '../version.js';

const LOGO = `
  o--o--o--o--o   gitbak
      \\     \\
       *     *    checkpoints while you work
`;

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen, values } = invocation;
  if (values.version || values.logo) {
    screen.say(values.logo ? LOGO : `gitbak ${VERSION}`);
    screen.data({ version: VERSION });
    return;
  }
  const { signal } = onStopSignals();
  const target = await openTarget(invocation);
  keepMemorySmall(target.values);
  const { config, logger, file, executor } = prepareForeground(target, screen, screen.logger());
  const interactor = (config.nonInteractive ?? !screen.canAsk) ? undefined : new TerminalInteractor();
  const shadow = isShadow(target, false);
  if (interactor && !shadow && (await wantsToContinue(target, interactor, signal))) config.continueSession = true;
  const gitbak = new Gitbak({ ...config, shadow }, { logger, executor, interactor });
  let hasStarted = false;
  gitbak.on('event', (event) => {
    hasStarted ||= event.type === 'started';
    screen.data(event);
  });
  try {
    await gitbak.run(signal);
  } catch (error) {
    file.error(toFailure(error).message);
    throw error;
  } finally {
    if (!screen.isJson) await gitbak.printSummary();
    else if (hasStarted) screen.data({ type: 'summary', time: new Date().toISOString(), ...(await gitbak.summary()) });
  }
}

/** On a session branch, a plain `gitbak` is mostly meant as `gitbak --continue`. */
async function wantsToContinue(
  { project, values }: Target,
  interactor: TerminalInteractor,
  signal: AbortSignal,
): Promise<boolean> {
  if ([values.continueSession, values.createBranch, values.branchName].some((each) => each !== undefined)) return false;
  const branch = await currentBranch(project.repo);
  if (!branch || !(await findBaseBranch(project.repo, branch))) return false;
  refuseIfTaken(project);
  const answer = await interactor.promptLine(
    `${quoted(branch)} is a session branch. Continue its session? (Y/n)`,
    signal,
  );
  return !/^no?$/i.test(answer);
}
