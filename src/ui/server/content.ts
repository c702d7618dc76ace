// What the page shows of a change or a file. Long content is cut to its start.

import { kindOnDisk } from '../../files/steps.js';
import { LARGEST_COMPARED } from '../../git/diff.js';
import { isUnsafePath, onDisk, toText } from '../../git/paths.js';
import { findChange } from '../../operations/diff.js';
import { sumByPath } from '../../operations/log/turns.js';
import { NotInCheckpoint } from '../../operations/restore/last-version.js';
import { findShown, showFile } from '../../operations/show.js';
import { readStart, statIfPresent } from '../../platform/files.js';
import { Project, type RepoOptions } from '../../project/project.js';
import type { Warning } from '../../support/errors.js';
import { formatSize } from '../../support/units.js';
import type { Difference } from '../../timeline/change.js';
import { countFiles, patchOf } from '../../timeline/change.js';
import { findRenamed } from '../../timeline/loss.js';
import { resolvePaths } from '../../timeline/paths.js';
import type { ChangedFile, Comparison, Content, Selection } from '../protocol.js';

/** The first bytes of a file, if it is there. */
interface Start {
  bytes?: Buffer;
  size: number;
}

const ABSENT = 'The file is not there on this side.';
const MOST_LINES = 10_000;
const LARGEST_IMAGE = 8 * 1024 * 1024;
// A saved file is written out whole before its start can be read.
const LARGEST_OPENED = 256 * 1024 * 1024;
// Images are known by their first bytes. SVG can hold a script, so it is shown as text.
const IMAGES: [RegExp, string][] = [
  [/^\x89PNG/, 'png'],
  [/^\xff\xd8\xff/, 'jpeg'],
  [/^GIF8[79]a/, 'gif'],
  [/^RIFF.{4}WEBP/s, 'webp'],
  [/^.{4}ftypavif/s, 'avif'],
];

export function readComparison(options: RepoOptions, selection: Selection): Promise<Comparison> {
  const warnings: Warning[] = [];
  return Project.look({ ...options, onWarning: (each) => warnings.push(each) }, async (project) => {
    const { differences, ...sides } = await findSelected(project, options, selection);
    const [[counted = []], renamed] = [await countFiles([differences]), await findRenamed({ all: differences })];
    const former = new Map([...renamed].map(([from, to]) => [toText(to), toText(from)]));
    const [listed, later] = [sumByPath(counted), new Map([...former].map(([to, from]) => [from, to]))];
    // A rename is one row, even where a commit made it, so that only its old name is among the edits.
    const rows = listed.map((file): [string, ChangedFile] => {
      const path = later.get(file.path) ?? file.path;
      return [path, former.has(path) ? { path, formerly: former.get(path), added: 0, removed: 0 } : file];
    });
    const files = [...new Map(rows).values()];
    return { ...sides, files, warnings };
  });
}

export function readFilePatch(
  options: RepoOptions,
  selection: Selection,
  path: string,
  formerly?: string,
): Promise<Content> {
  return Project.look(options, async (project) => {
    if (path.includes('\ufffd'))
      return { note: "This file's name is not UTF-8, so it can only be restored along with its folder." };
    const paths = formerly ? [path, formerly] : [path];
    const { from, to, differences } = await findSelected(project, { ...options, paths }, selection);
    if (differences.length === 0) return { note: 'This file is the same on both sides.' };
    const patch = contentOfPatch(withoutFilesUnder(path, await patchOf(differences)));
    if (patch) return patch;
    if (formerly) return { note: `It was renamed from ${formerly}, and no line changed.` };
    const sides = [await readContent(options, to, path), await readContent(options, from, path)];
    const { text, note = 'It is an image, or empty, or only its mode changed.' } =
      sides.find((each) => each.note && each.note !== ABSENT) ?? {};
    return { text, note: `There are no lines to compare. ${note}` };
  });
}

/** Undefined if the patch has no hunks. */
export function contentOfPatch(whole: string): Content | undefined {
  if (!whole.includes('\n@@ ')) return undefined;
  const patch = startOf(whole);
  return { patch, ...(patch !== whole && { note: 'The change is long, so this is only its start.' }) };
}

/** Without a WHEN, the file on disk. */
export async function readContent(options: RepoOptions, when: string | null, path: string): Promise<Content> {
  const { bytes, size } = await (when ? readSaved(options, when, path) : readPresent(options, path));
  if (!bytes) return { note: ABSENT };
  const type = IMAGES.find(([start]) => start.test(bytes.toString('latin1', 0, 16)))?.[1];
  if (type && size <= LARGEST_IMAGE) return { image: `data:image/${type};base64,${bytes.toString('base64')}` };
  if (type || (size > 0 && bytes.length === 0))
    return { note: `At ${formatSize(size)}, the file is too large to show here. You can still restore it.` };
  if (bytes.includes(0)) return { note: `A binary file of ${formatSize(size)}.` };
  const whole = bytes.toString();
  const text = startOf(whole);
  return { text, ...(text !== whole && { note: `The file has ${formatSize(size)}, so this is only its start.` }) };
}

export async function findSelected(
  project: Project,
  options: RepoOptions & { paths?: string[] },
  { when, oldest, from, withWorkTree }: Selection,
): Promise<Omit<Comparison, 'files' | 'warnings'> & { differences: Difference[] }> {
  if (!oldest && !from && !withWorkTree) {
    const { since, checkpoint, edits, turn } = await findShown(project, { ...options, when });
    return { from: since, to: checkpoint.id, differences: edits, hasGitChanges: !!turn?.gitChanges };
  }
  const start = withWorkTree ? when : (from ?? (await findShown(project, { ...options, when: oldest })).since);
  const change = await findChange(project, { ...options, from: start, to: withWorkTree ? undefined : when });
  return { from: change.before.when, to: withWorkTree ? null : change.after.when, differences: change.all };
}

function startOf(text: string): string {
  const lines = text.slice(0, LARGEST_COMPARED).split('\n');
  return lines.slice(0, MOST_LINES).join('\n');
}

async function readSaved(options: RepoOptions, when: string, path: string): Promise<Start> {
  const limits = { largest: LARGEST_OPENED, firstBytes: LARGEST_IMAGE };
  const { content, size } = await showFile({ ...options, when, path, ...limits }).catch((error: Error) => {
    if (error instanceof NotInCheckpoint) return { content: undefined, size: 0 };
    throw error;
  });
  return { bytes: content, size };
}

async function readPresent(options: RepoOptions, name: string): Promise<Start> {
  const { repo } = await Project.open(options, 'read');
  const [path = ''] = resolvePaths(repo, { ...options, paths: [name] });
  // Neither through a symlink, nor into the git directory.
  const stats =
    !isUnsafePath(path) && kindOnDisk(repo, path) === 'file' ? statIfPresent(onDisk(repo.root, path)) : undefined;
  return stats?.isFile()
    ? {
        bytes: readStart(onDisk(repo.root, path), Buffer.alloc(Math.min(Number(stats.size), LARGEST_IMAGE))),
        size: Number(stats.size),
      }
    : { size: 0 };
}

/** A folder may have taken the file's place. */
function withoutFilesUnder(path: string, patch: string): string {
  return patch
    .split(/(?<=\n)(?=diff --git )/)
    .filter((part) => !part.startsWith(`diff --git a/${path}/`))
    .join('');
}
