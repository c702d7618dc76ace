import { closeSync, fstatSync, mkdirSync, openSync, renameSync, writeSync } from 'node:fs';
import { dirname } from 'node:path';
import pino from 'pino';
import type { Logger } from '../../session/ports.js';
import { quoted } from '../../support/text.js';

export interface FileLogger extends Logger {
  close(): void;
}

const LARGEST_LOG_BYTES = 2 * 1024 * 1024;

/** JSON lines. At 2MB the file becomes `<path>.1`, in place of the one before. */
export function openLogFile(path: string, debug: boolean, onFailure: (message: string) => void): FileLogger {
  let descriptor: number | undefined;
  let hasFailed = false;
  const close = (): void => {
    if (descriptor !== undefined) closeSync(descriptor);
    descriptor = undefined;
  };
  // pino's own destination would queue lines without bound on a full disk, and a transport costs a thread.
  const write = (line: string): void => {
    try {
      if (descriptor === undefined) mkdirSync(dirname(path), { recursive: true });
      descriptor ??= openSync(path, 'a', 0o600);
      writeSync(descriptor, line);
      const stats = fstatSync(descriptor);
      if (!stats.isFile() || stats.size < LARGEST_LOG_BYTES) return;
      close();
      renameSync(path, `${path}.1`);
    } catch (error) {
      if (!hasFailed) onFailure(`cannot write the log file ${quoted(path)}: ${(error as Error).message.split(',')[0]}`);
      hasFailed = true;
    }
  };
  const options = {
    level: debug ? 'debug' : 'info',
    base: { pid: process.pid },
    timestamp: pino.stdTimeFunctions.isoTime,
  };
  const log = pino(options, { write });
  const at =
    (level: keyof Logger) =>
    (message: string): void =>
      message ? log[level]('%s', message) : undefined;
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error'), close };
}
