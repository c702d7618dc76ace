// Loads as little as it can before it knows that more is needed.
import { VERSION } from './version.js';

const args = process.argv.slice(2);
if (args.length === 1 && /^--?version$/.test(args[0] ?? '')) process.stdout.write(`gitbak ${VERSION}\n`);
else if (args[0] === 'agent' && args[1] === 'hook' && !/^--?h/.test(args[2] ?? ''))
  await (await import('./hook.js')).runHookCommand(args[2] ?? '');
else process.exitCode = await (await import('./program.js')).runProgram(args);
