/** Set from package.json by the build. */
declare const GITBAK_VERSION: string;

export const VERSION: string = GITBAK_VERSION;
