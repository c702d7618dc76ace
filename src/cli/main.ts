// Loads as little as it can before it knows that more is needed.
import { loadProgram } from './load.js';
import { VERSION } from './version.js';

const args = process.argv.slice(2);
if (args.length === 1 && /^--?version$/.test(args[0] ?? '')) process.stdout.write(`gitbak ${VERSION}\n`);
else if (args[0] === 'agent' && args[1] === 'hook' && !/^--?h/.test(args[2] ?? ''))
  void import('./hook.js').then(({ runHookCommand }) => runHookCommand(args[2] ?? ''));
else if (args.join(' ') === 'status --short')
  void import('./short.js').then(({ printShortStatus }) => printShortStatus());
else {
  // A command that never settles must not pass for a success.
  process.exitCode = 1;
  void loadProgram(args[0])
    .runProgram(args)
    .then((code) => {
      process.exitCode = code;
    });
}
