import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { gitbak, installPrograms, json, launch, onTerminal, ready, start, transcript } from '../helpers/command.js';
import { lacks } from '../helpers/environment.js';
import { makeRepo } from '../helpers/repo.js';

const WORK = [
  'seq 30 > a; gitbak now',
  'echo two > f; gitbak now -m "tests pass"',
  'rm a; mkdir d; touch d/{1..4}; gitbak now',
];

describe('transcripts', () => {
  test.each([
    [
      'now and status',
      [
        'gitbak status',
        'gitbak now',
        'echo two > f; echo A=1 > .env; gitbak status',
        'gitbak now',
        'gitbak now --quiet -m x',
        'git bak status',
      ],
    ],
    [
      'log',
      [
        'gitbak log',
        ...WORK,
        "touch $'\\e[31m'; gitbak now -m $'a\\nb'",
        'gitbak log',
        'cd d; gitbak log -- ../a',
        'gitbak log -n 1',
        'gitbak log -- none',
      ],
    ],
    [
      'diff',
      [
        'gitbak diff',
        ...WORK,
        'echo new > g; gitbak diff',
        'gitbak diff 1 "tests pass"',
        'gitbak diff 1 --stat -- a g',
        'gitbak diff soon',
      ],
    ],
    [
      'restore and undo',
      [
        'gitbak undo -y',
        ...WORK,
        'gitbak restore',
        'gitbak restore 1',
        'gitbak restore 1 --dry-run -- a',
        'gitbak restore 1 --yes',
        'gitbak restore 1',
        'gitbak undo --yes',
        'echo a > .git/info/exclude; echo x > a; gitbak restore 1 -y -- a',
      ],
    ],
    [
      'looking for lost work',
      [
        'seq 60 > a; gitbak now --quiet; git add a; git commit -qm "Add a"; git switch -qc side',
        'for n in 1 2 3 4 5; do echo $n >> f; gitbak now --quiet; done; mv a b; gitbak now --quiet; rm b; gitbak now --quiet',
        'gitbak log',
        'gitbak log --no-fold --since 3',
        'gitbak log b --since 2 hours ago',
        'gitbak log -S42 -1 | tee ~/out; echo n | eval "$(sed -n "s/.*run: //p" ~/out)"',
        'gitbak log -p -1 f',
        'gitbak log --deleted | tee ~/out; eval "$(sed -n "s/.*run: //p" ~/out | sed "s/ -- / -y -- /")"',
        'gitbak show 3',
        'gitbak show 8 --name-only; gitbak diff 1..3 --name-only',
        'mkdir d; cd d; gitbak show 2:f; gitbak show 2:../f',
        'gitbak show 1:b',
        'gitbak show 1..2',
      ],
    ],
    [
      'taking one step back',
      [
        ...WORK,
        'gitbak restore a -y',
        'gitbak revert 2 --dry-run',
        'echo three > f; gitbak revert 2 -y',
        'gitbak revert 2 -y --conflict-markers; gitbak undo -y',
        'gitbak restore -p 1 f < /dev/null',
        "printf 'what\\ny\\n' | gitbak restore -p 1 f",
        'gitbak restore 1 --to copy',
        'gitbak bisect 1..3 -- test -e a',
        'touch 2; gitbak restore 2 --dry-run 2>&1 | tee ~/out; eval "$(sed "s/^error.*//; s/hint://; s/for the [a-z]*, run://g" ~/out)"',
      ],
    ],
    [
      'prune',
      [
        ...WORK,
        'gitbak prune',
        'gitbak prune --keep-last 1',
        'gitbak prune --keep-last 1 --yes',
        'gitbak prune --drop shadow --dry-run',
        'gitbak prune --keep-within 3',
      ],
    ],
    [
      'exec',
      [
        'gitbak exec -- sh -c "echo two > f; echo out; exit 3"',
        'echo A=1 | tee .env > own; echo own > .git/info/exclude; gitbak exec --quiet -- rm .env own',
        'gitbak exec nothing-here --flag',
        'gitbak exec',
        'gitbak log',
      ],
    ],
    [
      'push and fetch',
      [
        ...WORK,
        'git init -q --bare ~/r; git remote add backup ~/r; gitbak push',
        'gitbak push backup | sed "s/as .*@/as MACHINE@/"',
        'gitbak status',
        'gitbak fetch',
        'gitbak fetch origin',
      ],
    ],
  ])('%s', async (_name, lines) => {
    expect(await transcript(makeRepo(), ...lines)).toMatchSnapshot();
  });

  test('finish', async () => {
    const repo = makeRepo();
    const run = await ready(repo, ['--branch', 'work']);
    const lines = [
      'echo two > f; gitbak now',
      'echo 3 > f; git add f; gitbak now',
      'gitbak status',
      'git commit -qm mine; echo 4 > g; gitbak finish --keep-manual --dry-run',
      'gitbak finish -m Done --yes',
      'gitbak finish -m Again --yes',
    ];
    expect(await transcript(repo, ...lines)).toMatchSnapshot();
    expect(await run.exited).toMatchObject({ code: 0, stdout: expect.not.stringContaining('git merge') });
  });
});

test('every command takes --repo and --json', async () => {
  const repo = makeRepo();
  const at = (...args) => json('/', '--repo', repo.root, ...args);
  expect(await at('log')).toEqual([]);
  repo.write('f', 'two');
  const { checkpoint } = await at('now', '-m', 'x');
  expect(await at('log')).toMatchObject([
    { id: 'shadow/1', session: 'shadow', number: 1, commit: checkpoint.commit, time: checkpoint.time, label: 'x' },
  ]);
  repo.write('f', 'three');
  expect(await at('status')).toMatchObject({ running: false, pid: null, unsaved: ['f'] });
  expect((await at('diff', '1', '--', 'f')).patch).toContain('+three');
  expect(await at('restore', '1', '--dry-run')).toMatchObject({ dryRun: true, written: ['f'] });
  expect(await at('restore', '1', '--yes')).toMatchObject({ dryRun: false, before: 'shadow/2' });
  expect(await at('undo', '--yes')).toMatchObject({ written: ['f'] });
  expect(await at('prune', '--yes')).toMatchObject({ removed: [] });
  expect(await at('finish', '--yes')).toMatchObject({ type: 'failed', kind: 'refused' });
  expect(await at('completion', 'zsh')).toMatchObject({ shell: 'zsh' });
});

describe('on a terminal', () => {
  async function threeCheckpoints() {
    const repo = makeRepo();
    await transcript(repo, ...WORK);
    return repo;
  }

  test.each([
    ['y', 0, 'one\n'],
    ['n', 1, 'two\n'],
  ])('restore picks from a list, and asks: %s', async (answer, code, content) => {
    const repo = await threeCheckpoints();
    const run = onTerminal(repo, ['restore']);
    await run.sees('tests pass');
    run.type('1\n');
    await run.sees('Go ahead?');
    run.type(`${answer}\n`);
    expect([(await run.exited).code, repo.read('f')]).toEqual([code, content]);
  });

  test('the picker can be read on a terminal that has no size', async () => {
    const run = onTerminal(await threeCheckpoints(), ['restore'], { size: 'cols 0 rows 0' });
    await run.sees('█');
    run.type('\x03');
    expect((await run.exited).stdout).toContain('tests pass');
  });

  test('the picker previews, filters and pages, and asks again after a typo', async () => {
    const repo = await threeCheckpoints();
    repo.sh('for n in {4..30}; do echo "create refs/gitbak/shadow/$n gitbak/shadow/3"; done | git update-ref --stdin');
    // Without the wipe to open on.
    repo.sh('rm -r .git/gitbak/events');
    const run = onTerminal(repo, ['restore', '--yes']);
    await run.sees('1 of 30');
    expect(run.stdout).not.toContain('#10');
    run.type('\x1b[6~');
    await run.sees('#10');
    run.type('tsets\r');
    await run.sees('try again');
    run.type('pass');
    await run.sees('+two');
    run.type('\r');
    expect([(await run.exited).code, repo.has('a'), repo.read('f')]).toEqual([0, true, 'two\n']);
    expect(readFileSync('dist/program.cjs', 'utf8')).not.toContain('node:readline');
  });

  test.each(['\x03', '\x04', '\x1b'])('%j leaves the picker, and changes nothing', async (key) => {
    const run = onTerminal(await threeCheckpoints(), ['restore']);
    await run.sees('2 of 3');
    run.type(key);
    expect(await run.exited).toMatchObject({ code: 0, stdout: expect.stringContaining('nothing was changed') });
  });

  test.each([[['log']], [['diff', '1']], [['show', '1']]])("%o uses the user's pager, in colour", async (args) => {
    const repo = await threeCheckpoints();
    repo.git('config', 'core.pager', 'sed s/^/paged:/');
    const { stdout } = await onTerminal(repo, args).exited;
    expect([/^paged:/m.test(stdout), stdout.includes('\x1b[32m')]).toEqual([true, true]);
  });

  test('finish gives the editor the terminal', async () => {
    const repo = makeRepo();
    repo.write('f', 'two');
    await (await ready(repo, [])).stop();
    const run = onTerminal(repo, ['finish', '--yes'], {
      env: { GIT_EDITOR: 'test -t 0 && echo Message? && head -1 >' },
    });
    await run.sees('Message?');
    run.type('Typed\n');
    expect([(await run.exited).code, repo.git('log', '-1', '--format=%s', 'main')]).toEqual([0, 'Typed']);
  });

  test('exec passes on the terminal, and one Ctrl+C', async () => {
    const repo = makeRepo();
    const script = "test -t 0 && test -t 1 && trap 'echo x >> count; exit 7' INT; echo waiting; read line";
    const run = onTerminal(repo, ['exec', '--', 'sh', '-c', script]);
    await run.sees('waiting');
    run.type('\x03');
    expect([(await run.exited).code, repo.show('gitbak/shadow/2', 'count')]).toEqual([7, 'x']);
  });
});

test('exec saves before, during and after, and passes on signals', async () => {
  const repo = makeRepo();
  const script =
    'echo during > .git/next; mv .git/next f; until git show gitbak/shadow/2:f 2>/dev/null; do sleep 0.02; done; exec sleep 100';
  const run = start(repo, ['exec', '--watch', '--settle', '20ms', '--', 'sh', '-c', script]);
  await run.sees('during');
  repo.sh('echo after > .git/next; mv .git/next f');
  expect(await run.stop('SIGTERM')).toMatchObject({ code: 143, stdout: 'during\n' });
  expect(repo.ids().map((id) => repo.show(`gitbak/${id}`, 'f'))).toEqual(['one', 'during', 'after']);
});

test('exec beside a live session saves through it', async () => {
  const repo = makeRepo();
  const session = await ready(repo, ['--branch', 'work']);
  expect((await gitbak(repo, 'exec', '--', 'sh', '-c', 'echo two > f')).code).toBe(0);
  await session.sees('#2');
  expect(repo.show('work', 'f')).toBe('two');
});

describe('completion', () => {
  const COMPLETE = {
    bash: (line) => [
      '-c',
      `. <(gitbak completion bash); COMP_WORDS=(${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _gitbak; echo "\${COMPREPLY[@]}"`,
    ],
    fish: (line) => ['-c', `gitbak completion fish | source; complete -C '${line}'`],
    zsh: (line) => [
      '-fc',
      `zmodload zsh/zpty; zpty z zsh -f; zpty -w z 'autoload compinit; compinit -u -D; source <(gitbak completion zsh); echo $((6*7))ready'
       zpty -r z out '*42ready*'; zpty -w z $'${line}\\t\\C-aecho $((6*7))got \\C-e $((6*7))end'; zpty -r z out '*42end*'; echo \${out##*42got}`,
    ],
  };
  test.for(Object.keys(COMPLETE))('%s completes commands, flags and operands', async (shell, { skip }) => {
    skip(lacks(shell));
    const repo = makeRepo();
    await gitbak(repo, 'now', '-m', 'green $(touch run)');
    installPrograms();
    for (const [line, word] of [
      ['gitbak restore sha', 'shadow/1'],
      ['gitbak show gre', 'green'],
      ['gitbak rest', 'restore'],
      ['gitbak --sha', '--shadow'],
      ['gitbak finish --keep-m', '--keep-manual'],
      ['gitbak service unin', 'uninstall'],
    ]) {
      expect((await launch(repo, shell, COMPLETE[shell](line), { env: { TERM: 'xterm' } }).exited).stdout).toContain(
        word,
      );
    }
    expect(repo.has('run')).toBe(false);
  });
});
