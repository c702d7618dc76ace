import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Script } from 'node:vm';
import { nodeBuild } from '../platform/system.js';

type Program = typeof import('./program.js');

/**
 * Compiling the program would take a third of a short command's time, so the build leaves V8's compiled form beside it.
 * Any other build of Node compiles as usual.
 */
export function loadProgram(): Program & { compiled(): Buffer } {
  const [filename, cache] = [join(__dirname, 'program.cjs'), join(__dirname, 'program.cache')];
  const [source, stored] = [readFileSync(filename), existsSync(cache) ? readFileSync(cache) : undefined];
  // It begins with what it was made from. V8 checks only the source's length, and crashes on what another system made.
  const origin = Buffer.concat([Buffer.from(nodeBuild()), source]);
  const cachedData = stored?.subarray(0, origin.length).equals(origin) ? stored.subarray(origin.length) : undefined;
  const script = new Script(`(function (require, module, __dirname) {${source}\n})`, { filename, cachedData });
  const loaded = { exports: {} as Program };
  script.runInThisContext()(require, loaded, __dirname);
  return { ...loaded.exports, compiled: (): Buffer => Buffer.concat([origin, script.createCachedData()]) };
}
