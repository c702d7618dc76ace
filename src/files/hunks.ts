import { diffBlobs, type LineRange } from '../git/diff.js';
import { isFileEntry } from '../git/objects/entry.js';
import { makeObject } from '../git/objects/objects.js';
import { type RawPath, toText } from '../git/paths.js';
import type { Repository } from '../git/stores.js';
import { type LineEdit, readLines, withEdits } from './lines.js';
import type { Step } from './steps.js';

/** One part of a restore that can be taken or left. */
export interface Hunk {
  /** The id of the checkpoint that it comes from. */
  source: string;
  path: string;
  /** `lines` for a part of a text file. The others take the whole file. */
  kind: 'lines' | 'create' | 'remove' | 'replace';
  /** For `lines`, as in a patch from the work tree to the checkpoint. */
  patch: string;
  /** Its place among the hunks of its file, from 1. */
  number: number;
  of: number;
}

export type Picker = (hunk: Hunk) => boolean | Promise<boolean>;

const CONTEXT_LINES = 3;

/**
 * The steps, cut down to the hunks that `pick` accepts. `store` is a look's, and `prefix` is where its repository lies
 * in the project.
 */
export async function pickHunks(
  store: Repository,
  steps: readonly Step[],
  { source, prefix }: { source: string; prefix: RawPath },
  pick: Picker,
): Promise<Step[]> {
  const picked: Step[] = [];
  for (const step of steps)
    picked.push(...(await pickFrom(store, step, { source, path: toText(prefix + step.path) }, pick)));
  return picked;
}

async function pickFrom(
  store: Repository,
  step: Step,
  file: Pick<Hunk, 'source' | 'path'>,
  pick: Picker,
): Promise<Step[]> {
  const { path, from, to } = step;
  const [present, saved] = isFileEntry(from) && isFileEntry(to) ? await readLines(store, [from.oid, to.oid]) : [];
  if (!from || !to || !present || !saved || from.oid === to.oid) {
    const kind = from ? (to ? 'replace' : 'remove') : 'create';
    return (await pick({ ...file, kind, patch: '', number: 1, of: 1 })) ? [step] : [];
  }
  const ranges = await diffBlobs(store, from.oid, to.oid);
  const edits: LineEdit[] = [];
  for (const [index, [here, there]] of ranges.entries()) {
    const context = { start: ranges[index - 1]?.[0].end ?? 0, end: ranges[index + 1]?.[0].start ?? present.length };
    const patch = patchOf(present, here, saved, there, context);
    if (await pick({ ...file, kind: 'lines', patch, number: index + 1, of: ranges.length }))
      edits.push({ ...here, lines: saved.slice(there.start, there.end) });
  }
  if (edits.length === 0) return [];
  if (edits.length === ranges.length) return [{ path, from, to, blob: step.blob }];
  const blob = makeObject(store, 'blob', withEdits(present, edits));
  return [{ path, from, to: { mode: from.mode, oid: blob.oid }, blob }];
}

function patchOf(present: string[], here: LineRange, saved: string[], there: LineRange, room: LineRange): string {
  const before = present.slice(Math.max(room.start, here.start - CONTEXT_LINES), here.start);
  const after = present.slice(here.end, Math.min(room.end, here.end + CONTEXT_LINES));
  const span = ({ start, end }: LineRange): string =>
    `${start - before.length + 1},${before.length + end - start + after.length}`;
  const marked = (mark: string, lines: string[]): string =>
    lines.map((line) => mark + (line.endsWith('\n') ? line : `${line}\n\\ No newline at end of file\n`)).join('');
  const changed = marked('-', present.slice(here.start, here.end)) + marked('+', saved.slice(there.start, there.end));
  return toText(`@@ -${span(here)} +${span(there)} @@\n${marked(' ', before)}${changed}${marked(' ', after)}`);
}
