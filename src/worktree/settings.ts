import { DEFAULT_MAX_FILE_SIZE } from '../checkpoint/scan/guard.js';
import { DEFAULT_PREFIX } from '../checkpoint/store/format.js';
import type { GuardSettings, SavingSettings } from '../state/records.js';

export interface GivenSettings extends Partial<GuardSettings> {
  commitPrefix?: string;
  sign?: boolean;
}

const DEFAULTS: SavingSettings = {
  exclude: [],
  include: [],
  maxFileSize: DEFAULT_MAX_FILE_SIZE,
  prefix: DEFAULT_PREFIX,
  sign: false,
};

/** The patterns add up, so that what a session skipped is never saved or deleted by a command that follows it. */
export function mergeSettings(given: GivenSettings, earlier: SavingSettings = DEFAULTS): SavingSettings {
  return {
    exclude: addPatterns(earlier.exclude, given.exclude),
    include: addPatterns(earlier.include, given.include),
    outputs: addPatterns(earlier.outputs ?? [], given.outputs),
    maxFileSize: given.maxFileSize ?? earlier.maxFileSize,
    prefix: given.commitPrefix ?? earlier.prefix,
    sign: given.sign ?? earlier.sign,
  };
}

// The last pattern that matches a path decides, so a repeated one counts in its last place.
function addPatterns(earlier: readonly string[], added: readonly string[] = []): string[] {
  return [...earlier.filter((pattern) => !added.includes(pattern)), ...added];
}
