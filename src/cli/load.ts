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
  const build = Buffer.from(nodeBuild());
  const end = build.length + source.length;
  const isOwn = stored?.subarray(0, build.length).equals(build) && stored.subarray(build.length, end).equals(source);
  // The build keeps it to ASCII, which is the quickest to read.
  const code = source.toString('latin1');
  const script = new Script(code, { filename, cachedData: isOwn ? stored?.subarray(end) : undefined });
  const loaded = { exports: {} as Program };
  script.runInThisContext()(require, loaded, __dirname);
  return { ...loaded.exports, compiled: (): Buffer => Buffer.concat([build, source, script.createCachedData()]) };
}
