import bash from 'highlight.js/lib/languages/bash';
import c from 'highlight.js/lib/languages/c';
import cpp from 'highlight.js/lib/languages/cpp';
import csharp from 'highlight.js/lib/languages/csharp';
import css from 'highlight.js/lib/languages/css';
import go from 'highlight.js/lib/languages/go';
import ini from 'highlight.js/lib/languages/ini';
import java from 'highlight.js/lib/languages/java';
import javascript from 'highlight.js/lib/languages/javascript';
import json from 'highlight.js/lib/languages/json';
import kotlin from 'highlight.js/lib/languages/kotlin';
import markdown from 'highlight.js/lib/languages/markdown';
import php from 'highlight.js/lib/languages/php';
import python from 'highlight.js/lib/languages/python';
import ruby from 'highlight.js/lib/languages/ruby';
import rust from 'highlight.js/lib/languages/rust';
import sql from 'highlight.js/lib/languages/sql';
import swift from 'highlight.js/lib/languages/swift';
import typescript from 'highlight.js/lib/languages/typescript';
import xml from 'highlight.js/lib/languages/xml';
import yaml from 'highlight.js/lib/languages/yaml';
import { createLowlight } from 'lowlight';
import { visible } from './format.js';

// lowlight gives a tree, and no HTML, so a file's content can only ever become text.
const lowlight = createLowlight({
  bash,
  c,
  cpp,
  csharp,
  css,
  go,
  ini,
  java,
  javascript,
  json,
  kotlin,
  markdown,
  php,
  python,
  ruby,
  rust,
  sql,
  swift,
  typescript,
  xml,
  yaml,
});

type Node = ReturnType<typeof lowlight.highlight>['children'][number];

/** A part of a line, with the classes that colour it. */
export interface Piece {
  text: string;
  names?: string;
}

const LONGEST_LINE = 1000;
const MOST_HIGHLIGHTED = 100_000;

/** The pieces of each line. The lines are read together, so that a comment may span several. */
export function highlight(path: string, lines: readonly string[]): Piece[][] {
  const cut = lines.map((line) =>
    visible((line.length > LONGEST_LINE ? `${line.slice(0, LONGEST_LINE)}…` : line).replace(/\r$/, '')),
  );
  const [text, language] = [cut.join('\n'), path.replace(/^.*[./]/s, '').toLowerCase()];
  if (text.length > MOST_HIGHLIGHTED || !lowlight.registered(language)) return cut.map((line) => [{ text: line }]);
  const rows: Piece[][] = [[]];
  const walk = (node: Node, names: string): void => {
    if (node.type === 'element')
      for (const child of node.children) walk(child, [node.properties.className].flat().join(' '));
    for (const [index, piece] of node.type === 'text' ? node.value.split('\n').entries() : []) {
      if (index > 0) rows.push([]);
      rows.at(-1)?.push({ text: piece, names });
    }
  };
  for (const node of lowlight.highlight(language, text).children) walk(node, '');
  return rows;
}
