// The names at a destination. They tell nothing of a project. docs/format.md has the whole format.

import { createHash } from '../../support/hash.js';

export const CLONE_ID: RegExp = /^[0-9a-f]{16}$/;
/** The id of no clone. Listing its empty folder shows cheaply whether the destination is there. */
export const NO_CLONE = '0000000000000000';
export const LARGE_FILES = 'lfs';

const DIGITS = 6;

/** The small file that names the project, so that a listing need not read any bundle. */
export function aboutName(generation: number): string {
  return `${generationName(generation)}/about.age`;
}

export function bundleName(generation: number, number: number): string {
  return `${generationName(generation)}/${String(number).padStart(DIGITS, '0')}.bundle.age`;
}

export function generationName(generation: number): string {
  return String(generation).padStart(DIGITS, '0');
}

/** Without the salt, anyone could tell whether a known file is there. */
export function largeFileName(salt: string, oid: string): string {
  return `${LARGE_FILES}/${createHash('sha256').update(`${salt}${oid}`).digest('hex').slice(0, 32)}.age`;
}

/** Given the names of one clone's files: each generation with its highest bundle number, newest first. */
export function generationsAmong(names: Iterable<string>): [generation: number, bundles: number][] {
  const highest = new Map<number, number>();
  for (const name of names) {
    const [, generation, number = 0] = /^(\d{6})\/(?:(\d{6})\.bundle\.age$)?/.exec(name) ?? [];
    if (generation) highest.set(Number(generation), Math.max(Number(number), highest.get(Number(generation)) ?? 0));
  }
  return [...highest].sort(([one], [other]) => other - one);
}
