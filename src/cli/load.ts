import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Script } from 'node:vm';

type Program = typeof import('./program.js');

/**
 * Compiling the program would take a third of a short command's time, so the build leaves V8's compiled form beside it.
 * Another version of Node refuses that, and compiles as usual.
 */
export function loadProgram(): Program & { script: Script } {
  const [filename, cache] = [join(__dirname, 'program.cjs'), join(__dirname, 'program.cache')];
  const [source, stored] = [readFileSync(filename), existsSync(cache) ? readFileSync(cache) : undefined];
  // It begins with the source that it was made from, of which V8 checks only the length.
  const cachedData = stored?.subarray(0, source.length).equals(source) ? stored.subarray(source.length) : undefined;
  const script = new Script(`(function (require, module, __dirname) {${source}\n})`, { filename, cachedData });
  const loaded = { exports: {} as Program };
  script.runInThisContext()(require, loaded, __dirname);
  return { ...loaded.exports, script };
}
