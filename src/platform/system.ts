export const IS_WINDOWS: boolean = process.platform === 'win32';
export const IS_MAC: boolean = process.platform === 'darwin';

/** Tells one build of Node from another. */
export function nodeBuild(): string {
  return `${process.version} ${process.platform} ${JSON.stringify(process.config.variables)}`;
}
