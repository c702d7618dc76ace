/** Counts the same error in a row. */
export class ErrorStreak {
  #signature = '';
  #length = 0;

  record(message: string): number {
    const signature = signatureOf(message);
    this.#length = signature === this.#signature ? this.#length + 1 : 1;
    this.#signature = signature;
    return this.#length;
  }

  reset(): void {
    this.#signature = '';
  }
}

// Temp names, object ids, numbers and times differ from one try to the next while the fault stays the same.
function signatureOf(message: string): string {
  return message
    .replace(/\.\d+-\w+\.tmp|(?:tmp|temp)[\w-]*[_.-]\w{6,}|\.[a-z_]*[_-]\w{6}\b/gi, '#')
    .replace(/\b[0-9a-f]{7,}\b|\b[0-9a-f]{2}(?=\/)|\w*\d\w*/gi, '#');
}
