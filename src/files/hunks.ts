import { join, relative } from 'node:path';
import { storingInVault } from '../git/bare.js';
import type { LineRange } from '../git/diff.js';
import { diffBlobs, LARGEST_COMPARED } from '../git/diff.js';
import type { Entry } from '../git/objects/entry.js';
import { isFileEntry, isSameEntry } from '../git/objects/entry.js';
import { isPointer } from '../git/objects/lfs.js';
import { writeObjects } from '../git/objects/loose.js';
import { makeObject, readSmallBlobs } from '../git/objects/objects.js';
import { toText } from '../git/paths.js';
import type { Repository } from '../git/repository.js';
import { withSlashes } from '../platform/paths.js';
import type { Plan, Step } from './steps.js';

/** One part of a restore that can be taken or left. */
export interface Hunk {
  /** The id of the checkpoint that it comes from. */
  source: string;
  path: string;
  /** `lines` for a part of a text file. The others take the whole file. */
  kind: 'lines' | 'create' | 'remove' | 'replace';
  /** For `lines`, as in a patch from the work tree to the checkpoint. */
  patch: string;
  /** Its place among those of its file, from 1. */
  number: number;
  of: number;
}

const CONTEXT_LINES = 3;

/** Asks about each file once, and remembers the answer for the real run. */
export class HunkPicker {
  readonly #root: string;
  readonly #pick: (hunk: Hunk) => boolean | Promise<boolean>;
  /** What each file held when it was asked about, and is to hold. Null if it is to stay. */
  readonly #answers = new Map<string, Pick<Step, 'from' | 'to'> | null>();
  #isAsking = true;
  #failure: { error: unknown } | undefined;

  constructor(root: string, pick: (hunk: Hunk) => boolean | Promise<boolean>) {
    this.#root = root;
    this.#pick = pick;
  }

  stopAsking(): void {
    this.#isAsking = false;
  }

  /** The steps as they were picked. A file that has changed since is added to the plan's `blocked`. */
  async narrow(repo: Repository, source: string, { steps, blocked }: Plan): Promise<Step[]> {
    // A restore goes on when a repository inside fails, and must not when the user has broken off there.
    if (this.#failure) throw this.#failure.error;
    const picked: Step[] = [];
    for (const step of steps) {
      const path = withSlashes(relative(this.#root, join(repo.root, toText(step.path))));
      const key = `${repo.root}\0${step.path}`;
      if (this.#isAsking && !this.#answers.has(key)) {
        const to = await this.#ask(repo, step, { source, path }).catch((error: unknown) => {
          this.#failure = { error };
          throw error;
        });
        this.#answers.set(key, to === undefined ? null : { from: step.from, to });
      }
      const answer = this.#answers.get(key);
      if (answer && isSameEntry(answer.from, step.from)) picked.push({ ...step, to: answer.to });
      else if (answer) blocked.set(step.path, 'it has changed since you picked its hunks');
    }
    return picked;
  }

  /** Undefined if nothing of it is wanted. */
  async #ask(
    repo: Repository,
    { from, to }: Step,
    file: Pick<Hunk, 'source' | 'path'>,
  ): Promise<Entry | null | undefined> {
    const [present, saved] = isFileEntry(from) && isFileEntry(to) ? await readLines(repo, [from.oid, to.oid]) : [];
    if (!from || !to || !present || !saved || from.oid === to.oid) {
      const kind = from ? (to ? 'replace' : 'remove') : 'create';
      return (await this.#pick({ ...file, kind, patch: '', number: 1, of: 1 })) ? to : undefined;
    }
    const ranges = await diffBlobs(repo, from.oid, to.oid);
    let [content, taken, next] = ['', 0, 0];
    for (const [index, [here, there]] of ranges.entries()) {
      const context = { start: ranges[index - 1]?.[0].end ?? 0, end: ranges[index + 1]?.[0].start ?? present.length };
      const patch = patchOf(present, here, saved, there, context);
      if (!(await this.#pick({ ...file, kind: 'lines', patch, number: index + 1, of: ranges.length }))) continue;
      content += present.slice(next, here.start).join('') + saved.slice(there.start, there.end).join('');
      next = here.end;
      taken++;
    }
    if (taken === 0 || taken === ranges.length) return taken === 0 ? undefined : to;
    const blob = makeObject(repo, 'blob', Buffer.from(content + present.slice(next).join(''), 'latin1'));
    // It may be a private file, which the clone must never hold.
    await writeObjects(storingInVault(repo) ?? repo, [blob]);
    return { mode: from.mode, oid: blob.oid };
  }
}

/** Each with its line end, and a character for each byte. Undefined for what is not text, or is too large. */
async function readLines(repo: Repository, oids: readonly string[]): Promise<(string[] | undefined)[]> {
  const texts = new Map<string, string[]>();
  for await (const { oid, content } of readSmallBlobs(repo, oids, LARGEST_COMPARED))
    if (!content.includes(0) && !isPointer(content))
      texts.set(oid, content.toString('latin1').match(/[^\n]*\n|[^\n]+/g) ?? []);
  return oids.map((oid) => texts.get(oid));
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
