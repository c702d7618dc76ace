// node:crypto is loaded late, since it takes 2 ms, and a command that only asks a session never needs it.

import type { Hash } from 'node:crypto';

export function createHash(algorithm: 'sha1' | 'sha256'): Hash {
  return process.getBuiltinModule('node:crypto').createHash(algorithm);
}

/** Names something too long, or too odd, to be part of a file or ref name. */
export function shortHash(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}

export function randomHex(bytes: number): string {
  return process.getBuiltinModule('node:crypto').randomBytes(bytes).toString('hex');
}
