import { createHash } from 'node:crypto';

/** Names something too long, or too odd, to be part of a file or ref name. */
export function shortHash(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}
