import type { Invocation } from '../invocation.js';
import { SCRIPTS } from '../render/completion.js';

export async function run({ screen, operands: [shell = ''] }: Invocation): Promise<undefined> {
  const script = SCRIPTS[shell]?.() ?? '';
  screen.data({ shell, script });
  screen.say(script.trimEnd());
}
