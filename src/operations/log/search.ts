import { commitId } from '../../checkpoint/store/format.js';
import type { TreeChange } from '../../git/diff.js';
import { despiteDamage, diffCommitsByText, LARGEST_COMPARED } from '../../git/diff.js';
import { readSmallBlobs } from '../../git/objects/objects.js';
import { toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import type { Change } from './changes.js';
import { partsOf, withoutMoves } from './changes.js';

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

/** Its `edits` are all that is searched, and `ownEdits` those that `log` counts. */
export type Searched = Change & { ownEdits: Change['edits'] };

const MOST_LINES_A_FILE = 5;
const CHARACTERS_AROUND = 200;

/** Those of the changes in which the text came or went, each with only the files in which it did. */
export async function withText<Each extends Change>(
  repo: Repository,
  changes: readonly Each[],
  text: string,
): Promise<Each[]> {
  const pairs = changes.flatMap(({ edits }) => edits);
  const lists = await despiteDamage(pairs, (some) => diffCommitsByText(repo, some, text));
  return changes.flatMap((change) => {
    const paths = new Set(withoutMoves(lists.splice(0, change.edits.length).flat()).map(({ path }) => path));
    const edits = partsOf(change.edits, (path) => paths.has(path));
    return edits.length > 0 ? { ...change, edits } : [];
  });
}

/** One list for each of the changes that `withText` gave. */
export async function findMatches(repo: Repository, changes: readonly Searched[], text: string): Promise<Match[][]> {
  const files = changes.map(({ edits }) => edits.flatMap((pair) => pair.changes));
  const oids = files.flat().flatMap(({ from, to }) => [from?.oid ?? [], to?.oid ?? []].flat());
  const lines = new Map<string, string[]>();
  for await (const { oid, content } of readSmallBlobs(repo, oids, LARGEST_COMPARED))
    if (!content.includes(0)) lines.set(oid, linesWith(content, Buffer.from(text)));

  const matchesIn = ({ path, from, to }: TreeChange): Omit<Match, 'before' | 'isByGit'>[] => {
    const [before, after] = [from ? lines.get(from.oid) : [], to ? lines.get(to.oid) : []];
    if (!before || !after)
      return [{ path: toText(path), change: from && to ? 'changed' : to ? 'came' : 'went', line: null }];
    const hasCome = after.length > before.length;
    const found = hasCome ? without(after, before) : without(before, after);
    return [...new Set(found)]
      .slice(0, MOST_LINES_A_FILE)
      .map((line) => ({ path: toText(path), change: hasCome ? 'came' : 'went', line }));
  };
  return changes.map(({ checkpoint, previous, ownEdits }, index) => {
    const edited = new Set(ownEdits.flatMap((pair) => pair.changes.map(({ path }) => toText(path))));
    const before = previous?.id ?? commitId(checkpoint.parent);
    return (files[index] ?? [])
      .flatMap(matchesIn)
      .map((match) => ({ ...match, before, isByGit: !edited.has(match.path) }));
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
