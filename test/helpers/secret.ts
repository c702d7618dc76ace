import { createHash } from 'node:crypto';

/** A made-up GitHub token, another for each seed. */
export const token = (seed = '') => `ghp_${createHash('sha256').update(seed).digest('hex').slice(0, 36)}`;
