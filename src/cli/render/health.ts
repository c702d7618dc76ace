import type { Health } from '../../project/health.js';
import type { Colour, Screen } from './screen.js';

const MARKS: Record<Health['level'], [Colour, string]> = {
  good: ['green', '✓'],
  stopped: ['green', '✓'],
  warning: ['yellow', '!'],
  unknown: ['yellow', '?'],
  failing: ['red', '✗'],
};

export function headline({ level, text }: Health, screen: Screen): string {
  const [colour, mark] = MARKS[level];
  return screen.paint(colour, `${mark} ${text}`);
}
