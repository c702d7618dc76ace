// Health is judged here alone, for `status`, `status --all` and the page.

import type { BackupStatus } from '../copies/backup/record.js';
import type { Failure, Warning } from '../support/errors.js';
import { plural } from '../support/text.js';

export interface Health {
  /** `stopped` means that all is saved, and that no session runs. With `unknown`, the text says what cannot be told. */
  level: 'good' | 'stopped' | 'warning' | 'unknown' | 'failing';
  /** One or two whole sentences. */
  text: string;
  hint?: string;
}

interface Facts {
  running: boolean;
  pid: number | null;
  /** Null if the work tree could not be read. */
  unsaved: readonly string[] | null;
  skipped: readonly unknown[];
  lastError: Failure | null;
  /** The background process is between two tries. */
  isRetrying: boolean;
  /** A session may be running where this process cannot see it. */
  isOutOfSight: boolean;
  /** Reading the files took too long, and was given up. */
  isTooSlow: boolean;
  cutShort: Warning | undefined;
  /** The latest session ended after errors, and nothing was saved since. */
  hasGivenUp: boolean;
  /** What is wrong with the vault or a remote. */
  copies: readonly Warning[];
  backup?: BackupStatus;
}

export function judgeHealth({
  running,
  pid,
  unsaved,
  skipped,
  lastError,
  isRetrying,
  isOutOfSight,
  isTooSlow,
  cutShort,
  hasGivenUp,
  copies: [copy],
  backup,
}: Facts): Health {
  if ((unsaved === null && !isTooSlow) || (!running && (pid !== null || isRetrying))) return failing(lastError);
  if (unsaved === null)
    return { level: 'unknown', text: 'Its files take long to look at; gitbak status there waits for that.' };
  const saved = `Your work is saved${skipped.length > 0 ? ', apart from what is skipped' : ''}.`;
  const text = unsaved.length > 0 ? `${plural(unsaved.length, 'file')} with unsaved changes.` : saved;
  if (isOutOfSight) {
    const hint = 'this sandbox hides other processes; for that, run gitbak status outside it';
    return { level: 'unknown', text: `${text} Whether a session is running cannot be told from here.`, hint };
  }
  if (cutShort)
    return { level: 'warning', text: `${text} A change to your files was interrupted.`, hint: cutShort.hint };
  if (running && lastError)
    return { level: 'warning', text: `${text} The last try had an error.`, hint: lastError.message };
  if (hasGivenUp) {
    const hint = `${lastError?.message}; to start again, run: gitbak start`;
    return {
      level: unsaved.length > 0 ? 'failing' : 'warning',
      text: `${text} The session ended with an error.`,
      hint,
    };
  }
  const trouble = copy ?? backupTrouble(backup);
  if (trouble) {
    const sentence = trouble.message.replace(/^./, (letter) => letter.toUpperCase());
    return {
      level: 'warning',
      text: `${text}${running ? '' : ' No session is running.'} ${sentence}.`,
      hint: trouble.hint,
    };
  }
  if (running) return { level: unsaved.length > 0 ? 'warning' : 'good', text };
  const hint = 'to save each change, run: gitbak start';
  return { level: unsaved.length > 0 ? 'warning' : 'stopped', text: `${text} No session is running.`, hint };
}

export function failing(cause: Failure | null): Health {
  return {
    level: 'failing',
    text: 'Saving is failing.',
    hint: cause ? [cause.message, cause.hint ?? []].flat().join('; ') : undefined,
  };
}

function backupTrouble(backup: BackupStatus | undefined): Warning | undefined {
  if (!backup?.isOverdue && !backup?.problem) return undefined;
  return {
    message: backup.time ? `the backup is ${backup.problem ? 'failing' : 'overdue'}` : 'it has no backup yet',
    hint: backup.problem ?? 'to send it now, run: gitbak backup',
  };
}
