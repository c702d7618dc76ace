// `gitbak agent hook NAME`. It is built on its own, since an agent waits for it twice for each tool.

import { type Errand, HOOK_DEADLINE_MS, LARGEST_INPUT, runHook } from '../agents/hook.js';
import { SECOND } from '../support/units.js';
import { SWITCH } from './settings/values.js';

/** Whatever happens, it prints nothing and exits with 0: anything else may block the agent, or reach its model. */
export async function runHookCommand(word: string): Promise<never> {
  // cmd.exe takes the semicolon in the hook's command for a part of the name.
  const name = word.replace(/;$/, '');
  const leave = (): never => process.exit(0);
  process.on('uncaughtException', leave).on('SIGTERM', leave).on('SIGINT', leave);
  setTimeout(leave, HOOK_DEADLINE_MS);
  const deadline = Date.now() + HOOK_DEADLINE_MS;
  const command = [process.execPath, process.argv[1] ?? '', 'agent-session'];
  const send = async (errand: Errand): Promise<unknown> =>
    (await import('../process/programs.js')).handOver(command, JSON.stringify(errand));
  const recordsPrompt = SWITCH.parse(process.env.GITBAK_PROMPTS ?? '');
  await runHook({ name, input: await readInput(), deadline, recordsPrompt, handOver: send }).catch((error: Error) =>
    send({ agent: name, problem: error.message }),
  );
  return leave();
}

/** Reads stdin up to its end, or to a pause, since not every agent closes it. Undefined if the input is too large. */
function readInput(): Promise<string | undefined> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const finish = (): void => resolve(size > LARGEST_INPUT ? undefined : Buffer.concat(chunks).toString());
    const pause = setTimeout(finish, 2 * SECOND);
    process.stdin
      .on('end', finish)
      .on('error', finish)
      .on('data', (chunk: Buffer) => {
        pause.refresh();
        size += chunk.length;
        if (size > LARGEST_INPUT) finish();
        else chunks.push(chunk);
      });
  });
}
