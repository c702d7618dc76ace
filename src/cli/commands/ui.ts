import { once } from 'node:events';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { vaultFolderOf } from '../../copies/vault/attach.js';
import { listVaults } from '../../copies/vault/list.js';
import { browserCommand } from '../../platform/desktop.js';
import { removeTree } from '../../platform/files.js';
import { closeToOthers } from '../../platform/privacy.js';
import { startDetached } from '../../process/programs.js';
import { toFailure, usageError } from '../../support/errors.js';
import { untilExit } from '../../support/exit.js';
import { listen } from '../../ui/server/http.js';
import { Projects } from '../../ui/server/projects.js';
import { makeRoutes } from '../../ui/server/routes.js';
import { openBackground, statusWithBackground } from '../host/background.js';
import { onStopSignals } from '../host/signals.js';
import { type Invocation, openTarget, optionsAt } from '../invocation.js';
import { WORDING } from '../render/page.js';
import type { Screen } from '../render/screen.js';

const HIGHEST_PORT = 65_535;

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen, values } = invocation;
  const { port = 0, open = true, repoPath, gitTimeoutSeconds } = values;
  if (port > HIGHEST_PORT)
    throw usageError(`--port must be at most ${HIGHEST_PORT}, but is ${port}`, 'to take a free one, leave it out');
  const { signal } = onStopSignals();
  const { daemon } = openBackground();
  const vaultDir = vaultFolderOf(values);
  const findProtected = async (): Promise<string[]> => [
    ...(await daemon.reports().catch(() => [])).map(({ root }) => root),
    ...listVaults(vaultDir).flatMap(({ fate, record }) => (fate === 'present' || !record.isRescued ? record.root : [])),
  ];
  const here = await openTarget(invocation).then(
    ({ project }) => [project.repo.root],
    async (error: unknown) => {
      // Outside any repository, the page opens with a protected project.
      if (repoPath === undefined && toFailure(error).kind === 'repository' && (await findProtected()).length > 0)
        return [];
      throw error;
    },
  );
  const projects = new Projects({
    find: async () => [...here, ...(await findProtected())],
    open: (root) => optionsAt({ ...invocation, values: { gitTimeoutSeconds } }, root),
    status: statusWithBackground,
    vaultDir,
  });
  await projects.list();
  const server = await listen(port, join(__dirname, 'ui'), makeRoutes(projects, WORDING));
  screen.data({ address: server.address });
  screen.say(
    `The timeline is at ${server.address}`,
    'Whoever has that address can read and change your files. Press Ctrl+C to stop.',
  );
  if (open) openBrowser(screen, server.address);
  if (!signal.aborted) await once(signal, 'abort');
  await server.close();
}

/**
 * Passes the address in a file that only this user can read: it holds the token, and anyone can see a program's
 * arguments.
 */
function openBrowser(screen: Screen, address: string): void {
  const folder = mkdtempSync(join(tmpdir(), 'gitbak-ui-'));
  closeToOthers(folder);
  untilExit(() => removeTree(folder));
  const file = join(folder, 'open.html');
  writeFileSync(file, `<!doctype html><title>gitbak</title><meta http-equiv="refresh" content="0; url=${address}">\n`, {
    mode: 0o600,
  });
  void startDetached(browserCommand(pathToFileURL(file).href), join(folder, 'errors')).then((code) => {
    if (code !== 0) screen.warn({ message: 'no browser could be opened', hint: 'open the address above yourself' });
  });
}
