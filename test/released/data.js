// A folder as plain data, and back. What differs from one machine to the next is stored as a placeholder.
import { isUtf8 } from 'node:buffer';
import { mkdirSync, readdirSync, readFileSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Each path gives its text, `{ base64 }` for other bytes, or null for a folder. */
export function pack(root) {
  const paths = readdirSync(root, { recursive: true }).sort();
  const contentOf = (path) => {
    if (statSync(join(root, path)).isDirectory()) return null;
    const bytes = readFileSync(join(root, path));
    if (!isUtf8(bytes) || bytes.includes(0)) return { base64: bytes.toString('base64') };
    return machineValues(root).reduce((text, [name, value]) => text.replaceAll(value, name), bytes.toString());
  };
  return Object.fromEntries(paths.map((path) => [path, contentOf(path)]));
}

export function unpack(files, root) {
  // One time for all, so that two names of one file still look alike.
  const time = new Date(Date.now() - 60_000);
  const write = (path, content) => {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), content);
    utimesSync(join(root, path), time, time);
  };
  const entries = Object.entries(files);
  for (const [path, content] of entries) {
    if (content === null) mkdirSync(join(root, path), { recursive: true });
    else if (content.base64) write(path, Buffer.from(content.base64, 'base64'));
  }
  const fill = (text) => machineValues(root).reduce((done, [name, value]) => done.replaceAll(name, value), text);
  for (const [path, content] of entries) if (typeof content === 'string') write(path, fill(content));
}

/** The fields of a JSON value, as `path: type`. A null has no type, since it may hold any. */
export function fieldsOf(value, path = '') {
  if (Array.isArray(value)) return [...new Set(value.flatMap((item) => fieldsOf(item, `${path}[]`)))];
  if (value === null || typeof value !== 'object') return value === null ? [path] : [path, `${path}: ${typeof value}`];
  return Object.entries(value).flatMap(([key, inner]) => fieldsOf(inner, `${path}.${key}`));
}

function machineValues(root) {
  const statsOf = (path) => statSync(join(root, path), { bigint: true, throwIfNoEntry: false });
  const [gitDir, index, inner] = ['project/.git', 'project/.git/index', 'project/inner/.git'].map(statsOf);
  return [
    ['{{ROOT}}', root],
    ['"{{GIT_DIR_INODE}}"', `"${gitDir.ino}"`],
    ['{{INDEX_STAMP}}', `${index.ino}:${index.size}:${index.mtimeNs}`],
    ['"device":"{{DEVICE}}"', `"device":"${gitDir.dev}"`],
    ...(inner ? [['"{{INNER_INODE}}"', `"${inner.ino}"`]] : []),
  ];
}
