import { MINUTE, parseDuration, parseSize, SECOND } from '../../support/units.js';

/** How the text of a flag, variable or config key becomes a value. */
export interface ValueType<T = unknown> {
  /** Stands for the value in the help. A switch has none. */
  name?: string;
  /** Completes "must be …". */
  expects: string;
  parse(text: string): T | undefined;
  /** The reverse of `parse`, where `String` is not. */
  format?(value: T): string;
  isList?: boolean;
}

export const SWITCH: ValueType<boolean> = {
  expects: 'true, false, yes, no, 1 or 0',
  parse: (text) =>
    /^(true|yes|on|1)$/i.test(text.trim()) ? true : /^(false|no|off|0)$/i.test(text.trim()) ? false : undefined,
};

export const COUNT: ValueType<number> = {
  name: 'N',
  expects: 'a whole number, 0 or more',
  parse: (text) => (/^\d{1,9}$/.test(text.trim()) ? Number(text) : undefined),
};

export const SIZE: ValueType<number> = { name: 'SIZE', expects: 'a size such as 500KB or 2GB', parse: parseSize };

export const MINUTES: ValueType<number> = durationIn(MINUTE, 'minutes');
export const SECONDS: ValueType<number> = durationIn(SECOND, 'seconds');

export const DURATION: ValueType<number> = {
  name: 'TIME',
  expects: 'a time with a unit, such as 48h or 7d',
  parse: (text) => (text === '0' ? 0 : parseDuration(text)),
};

export function text(name: string): ValueType<string> {
  return { name, expects: 'text', parse: (value) => value };
}

export function list(name: string): ValueType<string> {
  return { ...text(name), isList: true };
}

function durationIn(unit: number, unitName: string): ValueType<number> {
  return {
    name: 'TIME',
    expects: `a number of ${unitName}, or a time with a unit such as 30s`,
    parse(value: string): number | undefined {
      const ms = parseDuration(value, unit);
      return ms === undefined ? undefined : ms / unit;
    },
    format(value: number): string {
      const ms = Math.round(value * unit);
      return Number.isInteger(value) ? String(value) : ms % SECOND === 0 ? `${ms / SECOND}s` : `${ms}ms`;
    },
  };
}
