// Adds to and takes from JSON with comments, and leaves every other character as it is. jsonc-parser's own editing would
// lay out the neighbouring lines anew.

import { type Node, type ParseError, parseTree, printParseErrorCode } from 'jsonc-parser';

/** Throws if it is not JSON. Comments, a BOM and trailing commas are allowed. */
export function parseSettings(text: string): Node {
  const errors: ParseError[] = [];
  const root = parseTree(text.replace(/^\ufeff/, ' '), errors, { allowTrailingComma: true });
  const [error] = errors;
  if (root && !error) return root;
  const line = text.slice(0, error?.offset).split('\n').length;
  throw new Error(`it is not JSON (${error ? printParseErrorCode(error.error) : 'it holds no value'} on line ${line})`);
}

/** Takes the last of a repeated key, as JSON.parse does. */
export function childAt(object: Node | undefined, key: string): Node | undefined {
  const properties = object?.type === 'object' ? object.children : [];
  return properties?.findLast(({ children }) => children?.[0]?.value === key)?.children?.[1];
}

/** Adds a value at the end of a list, or with a `key`, of an object. Follows the file's indent and line ends. */
export function append(text: string, container: Node, value: unknown, key?: string): string {
  const lineEnd = /\r?\n|\r/.exec(text)?.[0] ?? '\n';
  const unit = /^[ \t]+(?=")/m.exec(text)?.[0] ?? '  ';
  const last = container.children?.at(-1);
  const close = endOf(container) - 1;
  const end = text.slice(0, close).trimEnd().length;
  const isOneLine = last && !/[\r\n]/.test(text.slice(container.offset, close));
  const outer = indentAt(text, container.offset);
  const indent = last && indentAt(text, last.offset) !== outer ? indentAt(text, last.offset) : outer + unit;
  const json =
    (key === undefined ? '' : `${JSON.stringify(key)}: `) + JSON.stringify(value, null, isOneLine ? '' : unit);
  const item = isOneLine ? ` ${json}` : `\n${json}`.replaceAll('\n', lineEnd + indent);
  const closing = isOneLine || /[\r\n]/.test(text.slice(end, close)) ? '' : lineEnd + outer;
  if (!last) return text.slice(0, end) + item + closing + text.slice(end);
  if (commaAfter(text, last) !== undefined) return `${text.slice(0, end)}${item},${text.slice(end)}`;
  return `${text.slice(0, endOf(last))},${text.slice(endOf(last), end)}${item}${text.slice(end)}`;
}

/** Removes an item of a list, or a property's value along with its key. The reverse of `append`. */
export function remove(text: string, value: Node): string {
  const node = value.parent?.type === 'property' ? value.parent : value;
  const siblings = node.parent?.children ?? [];
  const before = siblings[siblings.indexOf(node) - 1];
  const comma = commaAfter(text, node) ?? (before && commaAfter(text, before));
  const blanked = withoutComments(text);
  const gap = text.slice(0, node.offset).trimEnd().length;
  // The line end after a comment must stay, unless another line end follows the removed value.
  const endsComment = blanked[gap - 1] !== text[gap - 1] && !/^,?[ \t]*[\r\n]/.test(text.slice(endOf(node)));
  const start = endsComment ? node.offset : gap;
  const cuts = [[start, endOf(node)], ...(comma === undefined ? [] : [[comma, comma + 1]])];
  const left = cuts
    .sort(([one = 0], [other = 0]) => other - one)
    .reduce((rest, [from, to]) => rest.slice(0, from) + rest.slice(to), text);
  const inside = (node.parent?.offset ?? 0) + 1;
  return left.slice(0, inside) + left.slice(inside).replace(/^\s+(?=[\]}])/, '');
}

export function holdsComment(text: string, node: Node): boolean {
  return withoutComments(text).slice(node.offset, endOf(node)) !== text.slice(node.offset, endOf(node));
}

function commaAfter(text: string, node: Node): number | undefined {
  const gap = /^\s*,/.exec(withoutComments(text).slice(endOf(node)))?.[0];
  return gap === undefined ? undefined : endOf(node) + gap.length - 1;
}

/** Replaces comments with spaces, so that offsets stay valid. */
function withoutComments(text: string): string {
  return text.replace(/"(?:[^"\\]|\\.)*"|\/\/[^\r\n]*|\/\*[\s\S]*?\*\//g, (found) =>
    found.startsWith('"') ? found : ' '.repeat(found.length),
  );
}

function indentAt(text: string, offset: number): string {
  return /^[ \t]*/.exec(text.slice(text.lastIndexOf('\n', offset) + 1))?.[0] ?? '';
}

function endOf({ offset, length }: Node): number {
  return offset + length;
}
