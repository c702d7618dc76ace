import { quoted } from '../../support/text.js';
import { confirmAndAct } from '../ask/confirm.js';
import { openBackground } from '../host/background.js';
import type { Invocation } from '../invocation.js';

export async function run(invocation: Invocation): Promise<undefined> {
  const { screen, operands, values } = invocation;
  const { daemon, service } = openBackground();
  const isInstall = operands[0] === 'install';
  const path = quoted(service.path);
  const isEmpty = !isInstall && !service.isInstalled;
  const apply = async (): Promise<boolean> => {
    await (isInstall ? service.install() : service.uninstall());
    // Hands the listed work trees over to the service manager, or back.
    await daemon.restart();
    return true;
  };
  const describe = (): string[] => {
    if (isEmpty) return ['The service is not installed.'];
    if (!isInstall) return [`Uninstalling disables the service, and removes ${path}.`];
    return [`Installing writes ${path}, and enables it.`, ...(values.dryRun ? ['', service.content] : [])];
  };
  const isDone = await confirmAndAct(invocation, {
    plan: async () => ({ preview: false, apply }),
    describe,
    isEmpty: () => isEmpty,
    isHarmless: true,
    question: 'Go ahead?',
  });
  screen.data({ path: service.path, installed: service.isInstalled, dryRun: values.dryRun ?? false });
  const outcome = isInstall
    ? `What "gitbak start" protects is protected again at each login.\n${service.atLogout}`
    : 'Protection now ends at a reboot.';
  if (isDone) screen.done(outcome);
}
