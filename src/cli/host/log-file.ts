import {
  closeSync,
  existsSync,
  fstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  statSync,
  writeSync,
} from 'node:fs';
import { dirname } from 'node:path';
import pino from 'pino';
import { statIfPresent } from '../../platform/files.js';
import type { Logger } from '../../session/ports.js';
import { quoted, withoutCredentials, withSafeNames } from '../../support/text.js';

export interface FileLogger extends Logger {
  close(): void;
}

const LARGEST_LOG_BYTES = 2 * 1024 * 1024;

// A power cut can leave zeros, and a full disk half a line.
const OWN_LINE = /^\0*(\{"level":\d+,"time":"[^"]+","pid":\d+,"msg":|\{"level":[^}]*$|$)/;

/** JSON lines. At 2MB the file becomes `<path>.1`, in place of the one before, if both hold nothing but gitbak's. */
export function openLogFile(path: string, debug: boolean, onFailure: (message: string) => void): FileLogger {
  let descriptor: number | undefined;
  let hasFailed = false;
  let isFull = false;
  const close = (): void => {
    if (descriptor !== undefined) closeSync(descriptor);
    descriptor = undefined;
  };
  // pino's own destination would queue lines without bound on a full disk, and a transport costs a thread.
  const write = (line: string): void => {
    if (isFull) return;
    try {
      if (descriptor === undefined) mkdirSync(dirname(path), { recursive: true });
      descriptor ??= openSync(path, 'a', 0o600);
      const stats = fstatSync(descriptor);
      if (stats.isFile() && stats.size >= LARGEST_LOG_BYTES) {
        close();
        // Another gitbak that shares the file may have moved it already.
        isFull = existsSync(path) && statSync(path).size >= LARGEST_LOG_BYTES && !rotate(path);
        if (isFull) throw new Error(`it is full; it is not rotated because it or its ".1" is not gitbak's own log`);
        descriptor = openSync(path, 'a', 0o600);
      }
      writeSync(descriptor, line);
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
      message ? log[level]('%s', withSafeNames(withoutCredentials(message))) : undefined;
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error'), close };
}

function rotate(path: string): boolean {
  const older = `${path}.1`;
  if (!isOwnLog(path) || (statIfPresent(older) && !isOwnLog(older))) return false;
  renameSync(path, older);
  return true;
}

function isOwnLog(path: string): boolean {
  const stats = statIfPresent(path);
  if (!stats?.isFile() || stats.size > 2 * LARGEST_LOG_BYTES) return false;
  return readFileSync(path, 'latin1')
    .split('\n')
    .every((line) => OWN_LINE.test(line));
}
