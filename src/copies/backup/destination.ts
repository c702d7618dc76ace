// Where backups go: a folder, or whatever rclone reaches. A file gets its name only once it is whole.

import { promises } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { complaintOf } from '../../git/git.js';
import { foldersAbove } from '../../git/paths.js';
import { uniqueName } from '../../platform/files.js';
import { readChunks, writeFlushed } from '../../platform/large-files.js';
import { NEUTRAL_FOLDER, withSlashes } from '../../platform/paths.js';
import { shellWord } from '../../platform/shell.js';
import { streamThrough } from '../../process/stream.js';
import { errorCode, GitbakError, refusedError, usageError } from '../../support/errors.js';
import { collect } from '../../support/lists.js';
import { parseJson, quoted } from '../../support/text.js';
import type { Bytes } from './encryption.js';

export interface StoredFile {
  size: number;
  time: number;
}

/** Names are paths with slashes, below the folder that gitbak has there. */
export interface Destination {
  /** Makes gitbak's folder at the destination. */
  prepare(): Promise<void>;
  /** All files under a folder, by their names from there. Rejects if the destination is away. */
  list(folder: string): Promise<Map<string, StoredFile>>;
  read(name: string): Bytes;
  write(name: string, content: Bytes): Promise<void>;
  removeFile(name: string): Promise<void>;
  removeFolder(name: string): Promise<void>;
}

const RCLONE = 'rclone:';
const OWN_FOLDER = 'gitbak';
const RCLONE_FLAGS = [
  '--ask-password=false',
  '--contimeout=20s',
  '--timeout=2m',
  '--retries=1',
  '--low-level-retries=3',
];
const RCLONE_NOT_FOUND = 3;

/** The destination as it is stored and shown. Throws if the text names none. */
export function spellDestination(text: string): string {
  if (text.startsWith(RCLONE) ? !/^rclone:[^-].*:/s.test(text) : text === '' || /^[a-z][\w+.-]+:\/\//i.test(text))
    throw usageError(
      `${quoted(text)} is not a destination`,
      'name a folder, or a remote of rclone as rclone:REMOTE:PATH',
    );
  return text.startsWith(RCLONE) ? text : resolve(text);
}

export function openDestination(name: string, signal?: AbortSignal): Destination {
  return name.startsWith(RCLONE) ? onRclone(name.slice(RCLONE.length), signal) : inFolder(name, signal);
}

function draftOf(name: string): string {
  return `${name}.${uniqueName()}.tmp`;
}

// Nothing here blocks the thread, since a network drive may hang.
function inFolder(root: string, signal: AbortSignal | undefined): Destination {
  const own = join(root, OWN_FOLDER);
  const flush = async (path: string): Promise<void> => {
    const handle = await promises.open(path, 'r');
    await handle.sync().finally(() => handle.close());
  };
  return {
    prepare: async (): Promise<void> => void (await promises.mkdir(own, { recursive: true })),
    async list(folder: string): Promise<Map<string, StoredFile>> {
      // Without its disk, a mount point is an empty folder, and must not be filled.
      await promises.access(own).catch(() => {
        throw refusedError(
          `${quoted(own)} is not there`,
          'if it is on a disk or a share, connect that; else run gitbak backup setup again',
        );
      });
      const ifGone = (error: unknown): undefined => {
        if (errorCode(error) !== 'ENOENT') throw error;
      };
      const files = new Map<string, StoredFile>();
      for (const name of (await promises.readdir(join(own, folder), { recursive: true }).catch(ifGone)) ?? []) {
        const stats = await promises.stat(join(own, folder, name)).catch(ifGone);
        if (stats?.isFile()) files.set(withSlashes(name), { size: stats.size, time: stats.mtimeMs });
      }
      return files;
    },
    read: (name: string): Bytes => readChunks(join(own, name), signal),
    async write(name: string, content: Bytes): Promise<void> {
      const [path, draft] = [join(own, name), join(own, draftOf(name))];
      for (const folder of foldersAbove(name))
        await promises.mkdir(join(own, folder)).catch((error: unknown) => {
          if (errorCode(error) !== 'EEXIST') throw error;
        });
      try {
        await writeFlushed(draft, content, signal);
        await promises.rename(draft, path);
      } finally {
        await promises.rm(draft, { force: true });
      }
      // Not every file system can flush a folder.
      await flush(dirname(path)).catch(() => {});
    },
    removeFile: (name: string): Promise<void> => promises.rm(join(own, name), { force: true }),
    removeFolder: (name: string): Promise<void> => promises.rm(join(own, name), { force: true, recursive: true }),
  };
}

function onRclone(remote: string, signal: AbortSignal | undefined): Destination {
  const at = (name: string): string => `${remote}${/[:/]$/.test(remote) ? '' : '/'}${OWN_FOLDER}${name && `/${name}`}`;
  const stream = (verb: string[], names: string[], input: Bytes | [] = [], allowed?: number): Bytes =>
    streamThrough(
      { command: 'rclone', args: [...verb, ...RCLONE_FLAGS, '--', ...names.map(at)], cwd: NEUTRAL_FOLDER, signal },
      input,
      (result) => {
        const message = `rclone ${verb[0]} failed: ${complaintOf(result).slice(-400)}`;
        return result.exitCode === allowed
          ? undefined
          : new GitbakError('command', message, { hint: `try it with: rclone lsd ${shellWord(remote)}` });
      },
    );
  const run = async (...call: Parameters<typeof stream>): Promise<string> =>
    Buffer.concat(await collect(stream(...call))).toString();
  return {
    prepare: async (): Promise<void> => void (await run(['mkdir'], [''])),
    async list(folder: string): Promise<Map<string, StoredFile>> {
      const verb = ['lsjson', '--recursive', '--files-only', '--no-mimetype', '--use-server-modtime'];
      const rows = parseJson(await run(verb, [folder], [], RCLONE_NOT_FOUND)) as
        | { Path: string; Size: number; ModTime: string }[]
        | undefined;
      return new Map(rows?.map((row) => [row.Path, { size: row.Size, time: Date.parse(row.ModTime) }]));
    },
    read: (name: string): Bytes => stream(['cat'], [name]),
    async write(name: string, content: Bytes): Promise<void> {
      // If gitbak is killed, rclone stores the part that it has received as a complete file. So write under a draft
      // name first.
      const draft = draftOf(name);
      await run(['rcat'], [draft], content);
      await run(['moveto', '--no-check-dest'], [draft, name]);
    },
    removeFile: async (name: string): Promise<void> => void (await run(['deletefile'], [name])),
    removeFolder: async (name: string): Promise<void> => void (await run(['purge'], [name], [], RCLONE_NOT_FOUND)),
  };
}
