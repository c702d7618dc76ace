/** The program that opens a file in the user's browser. */
export function browserCommand(): string {
  return process.env.BROWSER || (process.platform === 'darwin' ? 'open' : 'xdg-open');
}
