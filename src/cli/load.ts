import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Script } from 'node:vm';
import { nodeBuild } from '../platform/system.js';

type Program = typeof import('./program.js');

/** The everyday commands, each of which has a bundle without the others. Set by the build. */
declare const GITBAK_EVERYDAY: string[];

/**
 * Compiling the program would take a third of a short command's time, so the build leaves V8's compiled form beside it.
 * Any other build of Node compiles as usual.
 */
export function loadProgram(command: string = ''): Program & { compiled(): Buffer } {
  const name = join(__dirname, GITBAK_EVERYDAY.includes(command) ? command : 'program');
  const [filename, cache] = [`${name}.cjs`, `${name}.cache`];
  const [source, stored] = [readFileSync(filename), existsSync(cache) ? readFileSync(cache) : undefined];
  // The cache begins with the Node build and the source that it was made from. Compare both here: V8 checks only the
  // source's length, and crashes on a cache from another system.
  const build = Buffer.from(nodeBuild());
  const end = build.length + source.length;
  const isOwn = stored?.subarray(0, build.length).equals(build) && stored.subarray(build.length, end).equals(source);
  // The build keeps the source to ASCII, so it can be decoded as latin1, which is the quickest.
  const code = source.toString('latin1');
  const script = new Script(code, { filename, cachedData: isOwn ? stored?.subarray(end) : undefined });
  const loaded = { exports: {} as Program };
  script.runInThisContext()(require, loaded, __dirname);
  return { ...loaded.exports, compiled: (): Buffer => Buffer.concat([build, source, script.createCachedData()]) };
}
