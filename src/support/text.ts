// Control characters, and the marks that reorder text on screen.
export const UNPRINTABLE: RegExp = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Makes text safe to show on one line of a terminal. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => SHORT_ESCAPES[character] ?? byteEscapes(character));
}

/** For whole lines, with their colours: escapes the unprintable characters that git allows in a ref's name. */
export function withSafeNames(lines: string): string {
  return lines.replace(/[^\0-\x7f]+/g, printable);
}

export function isPrintable(text: string): boolean {
  return printable(text) === text;
}

/** Quotes a user's text for use inside a sentence. */
export function quoted(text: string): string {
  return `"${printable(text)}"`;
}

export function plural(count: number, noun: string): string {
  return `${String(count).replace(/\B(?=(\d{3})+$)/g, ',')} ${noun}${count === 1 ? '' : 's'}`;
}

/** As in `a, b and 3 more`. */
export function someOf(names: readonly string[], most: number): string {
  return names.slice(0, most).join(', ') + (names.length > most ? ` and ${names.length - most} more` : '');
}

/** `YYYY-MM-DD HH:MM:SS` in local time. */
export function localTime(time: number | string): string {
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace('T', ' ');
}

/** Text without the passwords and tokens in its URLs. */
export function withoutCredentials(text: string): string {
  return text
    .replace(/(https?:\/\/)[^/\s]+@/gi, '$1')
    .replace(/(\w:\/\/[^/:@\s]*):[^/\s]*@/g, '$1@')
    .replace(/([?&][\w-]*(?:token|key|secret|password|sig|signature|auth)=)[^&\s'"]+/gi, '$1…');
}

/** Undefined if the text is not JSON. */
export function parseJson(text: string): unknown {
  try {
    // An absent file is the usual case, and throwing is slow.
    return text === '' ? undefined : JSON.parse(text);
  } catch {
    return undefined;
  }
}

function byteEscapes(character: string): string {
  return Buffer.from(character).toString('hex').replace(/../g, '\\x$&');
}

/** Each line keeps its line end, and has a character for each byte. */
export function splitLines(content: Buffer): string[] {
  return content.toString('latin1').match(/[^\n]*\n|[^\n]+/g) ?? [];
}
