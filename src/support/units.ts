export const SECOND = 1000;
export const MINUTE: number = 60 * SECOND;
export const HOUR: number = 60 * MINUTE;
export const DAY: number = 24 * HOUR;

const DURATION_UNITS: [RegExp, number][] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
];
const SIZE_UNITS = ['B', 'KB', 'MB', 'GB', 'TB'];
const NUMBER = String.raw`(\d{1,15}(?:\.\d{0,20})?|\.\d{1,20})`;

/** Reads `30s`, `1h30m` or `2 hours` as milliseconds. A bare number counts only where `bareUnit` is given. */
export function parseDuration(text: string, bareUnit?: number): number | undefined {
  const trimmed = text.trim().toLowerCase();
  if (new RegExp(`^${NUMBER}$`).test(trimmed)) return bareUnit && Number(trimmed) * bareUnit;
  let total = 0;
  let consumed = 0;
  for (const [part, amount, name = ''] of trimmed.matchAll(new RegExp(`${NUMBER} ?([a-z]+) ?`, 'gy'))) {
    const unit = DURATION_UNITS.find(([names]) => names.test(name));
    if (!unit) return undefined;
    total += Number(amount) * unit[1];
    consumed += part.length;
  }
  return consumed > 0 && consumed === trimmed.length ? total : undefined;
}

/** The two largest units: `45s`, `5m`, `1h 20m`. */
export function formatDuration(ms: number): string {
  if (ms < SECOND) return `${Math.max(0, Math.round(ms))}ms`;
  if (ms < 10 * SECOND) return `${Number((ms / SECOND).toFixed(1))}s`;
  const rounded = Math.round(ms / SECOND) * SECOND;
  const parts: [number, string][] = [
    [Math.floor(rounded / DAY), 'd'],
    [Math.floor((rounded % DAY) / HOUR), 'h'],
    [Math.floor((rounded % HOUR) / MINUTE), 'm'],
    [(rounded % MINUTE) / SECOND, 's'],
  ];
  const first = parts.findIndex(([amount]) => amount > 0);
  const shown = parts.slice(first, first + 2).filter(([amount]) => amount > 0);
  return shown.map(([amount, unit]) => `${amount}${unit}`).join(' ');
}

/** Reads `500`, `64KB` or `1.5g` as bytes; each unit is 1,024 of the one before. */
export function parseSize(text: string): number | undefined {
  const match = new RegExp(`^${NUMBER} ?(?:([KMGT])I?)?B?$`).exec(text.trim().toUpperCase());
  return match ? Math.round(Number(match[1]) * 1024 ** SIZE_UNITS.indexOf(`${match[2] ?? ''}B`)) : undefined;
}

export function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}

export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), SIZE_UNITS.length - 1);
  return `${Number((bytes / 1024 ** power).toFixed(1))}${SIZE_UNITS[power]}`;
}
