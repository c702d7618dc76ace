// Writes and reads bundles as streams. See gitformat-bundle(5). `git bundle create` would refuse a change of refs
// alone, and would send again what a checkpoint shares with the checkpoint before it.

import { repositoryError } from '../support/errors.js';
import { collect } from '../support/lists.js';
import type { ConfigOverrides } from './git.js';
import { isPartial } from './mirror.js';
import { listPacks } from './objects/object-files.js';
import { oneALine } from './objects/objects.js';
import { isPackWhole, PACKING } from './objects/pack.js';
import type { Repository } from './stores.js';

export interface BundleHeader {
  hash: Repository['hash'];
  /** The commits that the reader must have already. */
  prerequisites: string[];
  refs: Map<string, string>;
}

/** What the reader has already. The `nearest` are commits that the new objects most likely resemble. */
export interface Known {
  tips: readonly string[];
  nearest: readonly string[];
}

const LONGEST_HEADER = 64 * 1024 * 1024;
// git maps the packs that it reads, and without these limits would hold all of them in memory.
const LITTLE_MEMORY: ConfigOverrides = {
  'core.packedGitLimit': '32m',
  'core.packedGitWindowSize': '8m',
  'core.deltaBaseCacheLimit': '16m',
  'core.bigFileThreshold': '16m',
  'pack.deltaCacheSize': '16m',
  'pack.windowMemory': '32m',
};

/** The objects that the header's refs add to what is known, as `writeBundle` takes them. Undefined if git cannot tell. */
export async function listNews(repo: Repository, { refs }: BundleHeader, known: Known): Promise<Buffer | undefined> {
  const less = [...known.tips, ...known.nearest.map((commit) => `${commit}^{tree}`)].map((name) => `^${name}`);
  const args = ['rev-list', '--objects-edge', '--stdin', ...missingFlags(repo)];
  const { stdout, exitCode } = await repo.git.run(args, { stdin: oneALine([...refs.values(), ...less]), allow: 'any' });
  // A line that starts with a dash offers a commit's files as the bases of deltas.
  return exitCode === 0
    ? Buffer.concat([...known.nearest.map((commit) => Buffer.from(`-${commit}\n`)), stdout])
    : undefined;
}

/**
 * Streams the bundle to `store`. If any object is damaged, the stream fails before its end. Without `news`, the bundle
 * holds all that the refs reach.
 */
export async function writeBundle(
  repo: Repository,
  header: BundleHeader,
  news: Buffer | undefined,
  store: (bundle: AsyncIterable<Uint8Array>) => Promise<void>,
): Promise<void> {
  // Into a pipe, git copies packed objects unchecked. Packing them anew checks them, and is slow.
  const checked = (): Promise<void> => store(bundleOf(repo, header, news, ['--no-reuse-object']));
  if (news) return checked();
  const isSound = arePacksWhole(repo);
  const copied = async function* (): AsyncGenerator<Uint8Array> {
    yield* bundleOf(repo, header, news, []);
    if (!(await isSound)) throw repositoryError('a pack is damaged');
  };
  // If a pack is damaged, try again the slow way: the damage may lie in objects that no ref needs.
  return store(copied()).catch(async (error: unknown) => ((await isSound) ? Promise.reject(error) : checked()));
}

async function* bundleOf(
  repo: Repository,
  header: BundleHeader,
  news: Buffer | undefined,
  flags: string[],
): AsyncGenerator<Uint8Array> {
  const start = header.hash === 'sha1' ? ['# v2 git bundle'] : ['# v3 git bundle', `@object-format=${header.hash}`];
  const refs = [...header.refs].map(([ref, oid]) => `${oid} ${ref}`);
  yield Buffer.from([...start, ...header.prerequisites.map((oid) => `-${oid}`), ...refs, '\n'].join('\n'));
  // `pack-objects` would stop at a tree that a partial clone lacks.
  const list = news ?? (isPartial(repo) ? await listNews(repo, header, { tips: [], nearest: [] }) : undefined);
  const args = ['pack-objects', '--quiet', '--stdout', '--delta-base-offset', ...(list ? [] : ['--revs']), ...flags];
  yield* repo.git.stream(args, [list ?? oneALine([...header.refs.values()])], { ...PACKING, ...LITTLE_MEMORY });
}

async function arePacksWhole(repo: Repository): Promise<boolean> {
  for (const { name } of listPacks(repo.objects)) if (!(await isPackWhole(repo, name).catch(() => false))) return false;
  return true;
}

/** Adds a bundle's objects to the repository that `open` gives for its header, and writes no ref. */
export async function readBundle(
  chunks: AsyncIterable<Uint8Array>,
  open: (header: BundleHeader) => Promise<Repository>,
): Promise<BundleHeader> {
  const source = chunks[Symbol.asyncIterator]();
  try {
    let start = Buffer.alloc(0);
    while (!start.includes('\n\n')) {
      const { value, done } = await source.next();
      if (done || start.length > LONGEST_HEADER) throw repositoryError('it is not a git bundle');
      start = Buffer.concat([start, value]);
    }
    const end = start.indexOf('\n\n') + 2;
    const header = parseHeader(start.toString('utf8', 0, end));
    const pack = async function* (): AsyncGenerator<Uint8Array> {
      yield start.subarray(end);
      yield* { [Symbol.asyncIterator]: () => source };
    };
    await collect((await open(header)).git.stream(['index-pack', '--stdin', '--fix-thin'], pack()));
    return header;
  } finally {
    await source.return?.().catch(() => {});
  }
}

function parseHeader(text: string): BundleHeader {
  if (!/^# v[23] git bundle\n/.test(text)) throw repositoryError('it is not a git bundle');
  return {
    hash: text.includes('\n@object-format=sha256\n') ? 'sha256' : 'sha1',
    prerequisites: [...text.matchAll(/^-([0-9a-f]+)/gm)].flatMap(([, oid]) => oid ?? []),
    refs: parseRefLines(text),
  };
}

/** Parses lines that each hold an id, a space and a ref's name. */
export function parseRefLines(text: string): Map<string, string> {
  return new Map(
    [...text.matchAll(/^([0-9a-f]{40,64}) (refs\/[^ \n]+)$/gm)].map(([, oid = '', ref = '']) => [ref, oid]),
  );
}

function missingFlags(repo: Repository): string[] {
  return isPartial(repo) ? ['--missing=allow-any'] : [];
}
