// git merges and compares a file as it stores it. On disk it may have other line ends, and lines that a filter strips.

import { lstatSync, readFileSync } from 'node:fs';
import type { Snapshot } from '../checkpoint/scan/snapshot.js';
import { diffBlobs, LARGEST_COMPARED, type LineRange } from '../git/diff.js';
import { findConverted } from '../git/index/status.js';
import { type Entry, isFileEntry } from '../git/objects/entry.js';
import { isPointer } from '../git/objects/lfs.js';
import { writeObjects } from '../git/objects/loose.js';
import { hashAs, makeObject, mapSmallBlobs } from '../git/objects/objects.js';
import { onDisk, type RawPath, toText } from '../git/paths.js';
import type { Repository } from '../git/stores.js';
import { pluck } from '../support/lists.js';
import { splitLines } from '../support/text.js';
import type { Step } from './steps.js';

export interface LineEdit extends LineRange {
  lines: string[];
}

/**
 * The lines of each blob, with their line ends and a character for each byte. Undefined for a blob that is not text, or
 * is too large.
 */
export async function readLines(store: Repository, oids: readonly string[]): Promise<(string[] | undefined)[]> {
  const texts = await mapSmallBlobs(store, oids, LARGEST_COMPARED, (content) =>
    content.includes(0) || isPointer(content) ? undefined : splitLines(content),
  );
  return oids.map((oid) => texts.get(oid));
}

/** Whether the file has exactly the entry's bytes. git may store it as another blob: it writes CRLF as it is, and may read it as LF. */
export function hasBytesOf(repo: Repository, path: RawPath, entry: Entry | null | undefined): boolean {
  const file = onDisk(repo.root, path);
  try {
    const stats = lstatSync(file);
    if (!isFileEntry(entry) || !stats.isFile() || stats.size > LARGEST_COMPARED) return false;
    return makeObject(repo, 'blob', readFileSync(file)).oid === entry.oid;
  } catch {
    return false;
  }
}

/** The edits go from the top down. */
export function withEdits(lines: readonly string[], edits: readonly LineEdit[]): Buffer {
  const parts = edits.map((edit, index) =>
    [...lines.slice(edits[index - 1]?.end ?? 0, edit.start), ...edit.lines].join(''),
  );
  return Buffer.from(parts.join('') + lines.slice(edits.at(-1)?.end ?? 0).join(''), 'latin1');
}

/**
 * For steps that change only a part of their file: sets `exact`, so that the rest stays as it is on disk. Returns the
 * paths where that is not possible. `moves` has the new path of each file that the steps move, by its old path.
 */
export async function keepRestAsOnDisk(
  { store, config }: Snapshot,
  steps: readonly Step[],
  moves: ReadonlyMap<RawPath, RawPath>,
): Promise<RawPath[]> {
  const leaving = new Map(steps.flatMap((step) => (step.to ? [] : [[moves.get(step.path), step]])));
  const edited = steps.flatMap((step) => {
    const { path: origin, from } = step.from ? step : (leaving.get(step.path) ?? step);
    return isFileEntry(from) && isFileEntry(step.to) ? { step, origin, from: from.oid, to: step.to.oid } : [];
  });
  const converted = await findConverted(store, config, pluck(edited, 'origin'));
  const failed: RawPath[] = [];
  for (const { step, origin, from, to } of edited.filter((each) => converted.has(each.origin))) {
    await writeObjects(store, step.blob ? [step.blob] : []);
    const basis = readFileSync(onDisk(store.root, origin));
    const content = from === to ? basis : await carryOver(store, from, to, basis);
    // Use the edited bytes only if git would store them as exactly the wanted blob.
    if (content && (await hashAs(store, toText(step.path), content)) === to) step.exact = { content, origin, basis };
    else if (makeObject(store, 'blob', basis).oid !== from) failed.push(step.path);
  }
  return failed;
}

/**
 * Applies the difference between two blobs to `basis`, the bytes on disk. Undefined if an edit starts or ends on a line
 * where `basis` differs from the first blob.
 */
async function carryOver(store: Repository, from: string, to: string, basis: Buffer): Promise<Buffer | undefined> {
  const [stored, wanted] = await readLines(store, [from, to]);
  if (!stored || !wanted) return undefined;
  const disk = splitLines(basis);
  const edits = (await diffBlobs(store, from, to)).map(([here, there]) => ({
    ...here,
    lines: wanted.slice(there.start, there.end),
  }));
  const blobs = [stored, disk].map((lines) =>
    makeObject(store, 'blob', Buffer.from(lines.join('').replaceAll('\r\n', '\n'), 'latin1')),
  );
  await writeObjects(store, blobs);
  const gaps = await diffBlobs(store, blobs[0]?.oid ?? '', blobs[1]?.oid ?? '');
  const placeOf = (line: number): number => {
    const [here, there] = gaps.findLast(([{ start }]) => start <= line) ?? [];
    return here && there ? (line < here.end ? Number.NaN : line - here.end + there.end) : line;
  };
  // Split an edit into single lines where possible, so that lines which a filter strips from between them stay.
  const small = edits.flatMap((edit) =>
    edit.lines.length === edit.end - edit.start
      ? edit.lines.map((line, index) => ({ start: edit.start + index, end: edit.start + index + 1, lines: [line] }))
      : edit,
  );
  const carried = small.map(({ start, end, lines }) => {
    const first = placeOf(start);
    const [near, storedNear] = [disk[first] ?? disk[first - 1], stored[start] ?? stored[start - 1]];
    const gainsReturn = (near?.endsWith('\n') ? near : disk[0])?.endsWith('\r\n') && !storedNear?.endsWith('\r\n');
    return {
      start: first,
      end: end > start ? placeOf(end - 1) + 1 : first,
      lines: gainsReturn ? lines.map((line) => line.replace(/\r?\n$/, '\r\n')) : lines,
    };
  });
  return carried.some(({ start, end }) => Number.isNaN(start + end)) ? undefined : withEdits(disk, carried);
}
