import { run } from '../../support/command.js';

const TOOLS = [
  {
    name: 'Go 1.24 or later',
    debian: 'golang-go (Debian 13 or later)',
    command: ['go', 'version'],
    fits: (said) => Number(/go1\.(\d+)/.exec(said)?.[1]) >= 24,
  },
  { name: "A C compiler, for Hydra's SQLite", debian: 'gcc libc6-dev', command: ['cc', '--version'] },
  {
    name: 'Java 17 or later',
    debian: 'default-jre-headless',
    command: ['java', '-version'],
    fits: (said) => Number(/version "(\d+)/.exec(said)?.[1]) >= 17,
  },
  { name: 'Maven', debian: 'maven', command: ['mvn', '--version'] },
  { name: 'git, for Gitea', debian: 'git', command: ['git', '--version'] },
  { name: 'micromamba, to fetch Gitea from conda-forge', command: ['micromamba', '--version'] },
];

/** Fails with the name of everything that is missing or too old. */
export async function requireTools() {
  const lacking = await Promise.all(
    TOOLS.map(async ({ name, debian, command: [program, ...args], fits = (_said) => true }) => {
      const { code, output } = await run(program, args);
      if (code === 0 && fits(output)) return [];
      const found = code === 'ENOENT' ? `${program} is not on PATH` : `found ${output.trim().split('\n')[0]}`;
      return [`- ${name}: ${found}.${debian ? ` On Debian: apt-get install ${debian}` : ''}`];
    }),
  );
  if (lacking.flat().length > 0) throw new Error(['The interop tests need:', ...lacking.flat()].join('\n'));
}
