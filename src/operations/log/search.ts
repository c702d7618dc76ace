import { diffPairs, LARGEST_COMPARED, limitToText, pairMoves, type TreeChange } from '../../git/diff.js';
import { blobsOf } from '../../git/line-counts.js';
import { mapSmallBlobs } from '../../git/objects/objects.js';
import { toText } from '../../git/paths.js';
import { askEachStore, type Difference, only, pathsOf } from '../../timeline/change.js';
import type { Passage } from '../../timeline/passages.js';
import { holderOf } from '../../timeline/walk.js';

/** A place where the text that was searched for came or went. */
export interface Match {
  path: string;
  /** `changed` where a binary or large file is there before and after. */
  change: 'came' | 'went' | 'changed';
  /** The line that holds it, cut short if it is long. Null in a binary file, and in one of over 2MB. */
  line: string | null;
  /** A WHEN for the files just before. */
  before: string;
  /** It was no edit: a switch, a pull, a reset or a commit between the two checkpoints did it. */
  isByGit: boolean;
}

/** A change, and the part of it that is listed. */
export interface ListedChange {
  change: Passage;
  shown: Difference[];
}

const MOST_LINES_A_FILE = 5;
const CHARACTERS_AROUND = 200;

/** The rows in which the text came or went, each cut down to the files in which it did. */
export async function withText<Row extends ListedChange>(rows: readonly Row[], text: string): Promise<Row[]> {
  const differences = rows.flatMap(({ shown }) => shown);
  const lists = await askEachStore(differences, (store, some) => diffPairs(store, some, limitToText(text)));
  return rows.flatMap((row) => {
    const found = row.shown.flatMap(
      (each) => lists.get(each)?.map((change) => ({ ...change, path: each.prefix + change.path })) ?? [],
    );
    const moved = new Set([...pairMoves(found)].flatMap((pair) => (pair[1].from ? [] : pair)));
    const paths = new Set(found.flatMap((change) => (moved.has(change) ? [] : change.path)));
    const shown = only(row.shown, (path) => paths.has(path));
    return shown.length > 0 ? { ...row, shown } : [];
  });
}

/** One list for each of the rows that `withText` gave. */
export async function findMatches(rows: readonly ListedChange[], text: string): Promise<Match[][]> {
  const lines = new Map<string, string[]>();
  const differences = rows.flatMap(({ shown }) => shown);
  const read = (content: Buffer): string[] | undefined =>
    content.includes(0) ? undefined : linesWith(content, Buffer.from(text));
  await askEachStore(differences, async (store, some) => {
    const oids = some.flatMap(({ changes }) => changes.flatMap(blobsOf));
    for (const pair of await mapSmallBlobs(store, oids, LARGEST_COMPARED, read)) lines.set(...pair);
    return [];
  });

  const matchesIn = ({ from, to }: TreeChange): Pick<Match, 'change' | 'line'>[] => {
    const [before, after] = [from ? lines.get(from.oid) : [], to ? lines.get(to.oid) : []];
    if (!before || !after) return [{ change: from && to ? 'changed' : to ? 'came' : 'went', line: null }];
    const hasCome = after.length > before.length;
    const found = hasCome ? without(after, before) : without(before, after);
    return [...new Set(found)].slice(0, MOST_LINES_A_FILE).map((line) => ({ change: hasCome ? 'came' : 'went', line }));
  };
  return rows.map(({ change, shown }) => {
    const edited = new Set(pathsOf(change.edits));
    return shown.flatMap((each) =>
      each.changes.flatMap((file) => {
        const [path, before] = [each.prefix + file.path, holderOf(change, each, 'from').when];
        return matchesIn(file).map((match) => ({ path: toText(path), ...match, before, isByGit: !edited.has(path) }));
      }),
    );
  });
}

/** A line for each time that the text occurs. */
function linesWith(content: Buffer, text: Buffer): string[] {
  const lines: string[] = [];
  for (let at = content.indexOf(text); at !== -1; at = content.indexOf(text, at + text.length)) {
    const [before, after] = [Math.max(0, at - CHARACTERS_AROUND), at + text.length];
    const start = before + content.subarray(before, at).lastIndexOf('\n') + 1;
    const rest = content.subarray(after, after + CHARACTERS_AROUND);
    const end = after + (rest.includes('\n') ? rest.indexOf('\n') : rest.length);
    lines.push(content.toString('utf8', start, end).trim());
  }
  return lines;
}

/** Each of `others` takes one equal line away. */
function without(lines: readonly string[], others: readonly string[]): string[] {
  const counts = new Map<string, number>();
  for (const line of others) counts.set(line, (counts.get(line) ?? 0) + 1);
  return lines.filter((line) => {
    const count = counts.get(line) ?? 0;
    counts.set(line, count - 1);
    return count <= 0;
  });
}
