// A remote on a host, which here is an ssh that runs its command on this machine.
import { expect, test } from 'vitest';
import { createExecutor, now, prune, push } from '../../../src/index.js';
import { eventually, hintOf, installPrograms } from '../../helpers/command.js';
import { emptyRepo, makeRepo } from '../../helpers/repo.js';
import { createSession, verbOf } from '../../helpers/session.js';

/** The host takes at most `most` refs in one push. */
function withHost(most = 1000) {
  const [repo, remote] = [makeRepo(), emptyRepo('--bare')];
  repo.script('.git/ssh', 'shift; exec sh -c "$1"');
  repo.sh(
    `git config core.sshCommand .git/ssh; git config ssh.variant simple; git remote add backup host:${remote.root}`,
  );
  remote.script('hooks/pre-receive', `[ $(wc -l) -le ${most} ] || { echo too many refs; exit 1; }`);
  return { repo, remote };
}

async function saveMany(repo, count) {
  for (let number = 0; number < count; number++) await now({ ...repo.options, label: `${number}` });
}

test('removals go in smaller batches where the host asks for that', async () => {
  const { repo, remote } = withHost(2);
  await saveMany(repo, 7);
  await push({ ...repo.options, remote: 'backup' });
  const { remotes } = await prune({ ...repo.options, drop: ['shadow'] });
  expect([remotes, remote.ids()]).toEqual([[{ remote: 'backup', removed: 7, error: null }], []]);
});

test('a session pushes at most 6 times a minute, with its removals and its last push, and all gets there', async () => {
  const { repo, remote } = withHost(4);
  await saveMany(repo, 6);
  await push({ ...repo.options, remote: 'backup' });
  repo.sh('mv .git/ssh .git/away');
  await prune({ ...repo.options, drop: ['shadow'] });
  repo.sh('mv .git/away .git/ssh');

  const [real, times] = [createExecutor(), []];
  const executor = {
    execute(request) {
      if (verbOf(request) === 'push' && !request.args.includes('--dry-run')) times.push(session.clock.now());
      return real.execute(request);
    },
  };
  const session = createSession(repo, { shadow: true, push: 'backup', prune: false }, { executor });
  await session.start();
  for (let step = 0; step < 20; step++) {
    repo.write('f', `${step}`);
    await session.tick();
    session.clock.advance(4000);
  }
  await eventually(() => {
    session.clock.advance(4000);
    expect(remote.ids().map((id) => id.split('@')[1])).toEqual(repo.ids());
  });
  repo.write('f', 'last');
  await session.stop();
  expect(remote.ids()).toHaveLength(21);
  expect(times.length).toBeGreaterThan(6);
  expect(times.filter((time, index) => time - times[index - 6] < 60_000)).toEqual([]);
});

test('when the last push fails, the hint promises no retry, and sends them', async () => {
  const { repo, remote } = withHost();
  installPrograms();
  repo.sh('mv .git/ssh .git/away; echo two > f');
  const session = await createSession(repo, { shadow: true, push: 'backup' }).start();
  await session.stop();
  repo.sh(`mv .git/away .git/ssh; ${hintOf(session.of('warning').at(-1).hint)}`);
  expect(remote.ids()).toHaveLength(1);
});
