import { basename, dirname, join, resolve } from 'node:path';
import { defaultLogFile } from '../../platform/folders.js';
import { pathWithin, resolveLinks } from '../../platform/paths.js';
import type { GitbakConfig } from '../../session/config.js';
import type { Target } from '../invocation.js';

export interface SessionPlan {
  config: GitbakConfig;
  debug: boolean;
  logFile: string;
}

/** Splits the settings into the session's and the command's own. `outputs` are further files that it writes to. */
export function planSession({ project: { repo }, values }: Target, outputs: readonly string[] = []): SessionPlan {
  const { debug = false, logFile: givenLogFile, json: _json, ...config } = values;
  const logFile = givenLogFile ? resolve(givenLogFile) : defaultLogFile(repo.root);
  const own = [logFile, `${logFile}.1`, ...outputs].flatMap(
    (path) => pathWithin(repo.root, join(resolveLinks(dirname(path)), basename(path))) ?? [],
  );
  return {
    config: {
      ...config,
      vault: config.vault ?? 'auto',
      vaultDir: config.vaultDir && resolve(config.vaultDir),
      repoPath: repo.root,
      outputs: [...new Set(own)],
    },
    debug,
    logFile,
  };
}
