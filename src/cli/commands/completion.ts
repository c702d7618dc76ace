import { SCRIPTS } from '../completion.js';
import type { Invocation } from '../invocation.js';

export async function run({ screen, operands: [shell = ''] }: Invocation): Promise<undefined> {
  const script = SCRIPTS[shell]?.() ?? '';
  screen.data({ shell, script });
  screen.say(script.trimEnd());
}
