import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import manifest from '../package.json' with { type: 'json' };
import { ROOT } from './support/command.js';

/** A built declaration file, as its top-level statements and the names that it takes from other files. */
function read(file) {
  const text = readFileSync(file, 'utf8').replace(/\/\*\*.*?\*\/\s*/gs, '');
  const statements = text.split(/\n(?=[a-z])/).map((statement) => statement.trim());
  const links = new Map();
  const exported = [];
  for (const statement of statements) {
    const [, verb, list, from] =
      /^(import|export)(?: type)? \{(.*?)\}(?: from '(.*?)')?/s.exec(statement) ?? [];
    const names =
      list
        ?.split(',')
        .map((name) => name.replace(/^\s*(type )?/, '').trim())
        .filter(Boolean) ?? [];
    if (from?.startsWith('.'))
      for (const name of names) links.set(name, join(dirname(file), from.replace(/js$/, 'd.ts')));
    if (verb === 'export') exported.push(...names);
    else if (statement.startsWith('export')) exported.push(nameOf(statement));
  }
  return { statements, links, exported: [...new Set(exported)] };
}

const nameOf = (statement) =>
  /^(?:export |declare |abstract )*(?:function|class|interface|type|const) (\w+)/.exec(statement)?.[1];

/** Adds a name's declaration, and those of all that it mentions. */
function collect(file, name, found) {
  const { statements, links } = read(file);
  if (links.has(name)) return collect(links.get(name), name, found);
  for (const statement of statements.filter((each) => nameOf(each) === name)) add(file, statement, found);
}

function add(file, statement, found) {
  const text = statement.replace(/^(export |declare )*/, '');
  if (found.has(text)) return;
  found.add(text);
  // Type names, and values under `typeof`.
  for (const word of new Set(text.match(/\b[A-Z]\w*|(?<=typeof )\w+/g))) collect(file, word, found);
}

test('the public API is as committed. If a change is meant, and breaks no program, run: npm test -- -u', async () => {
  const found = new Set();
  const entries = Object.entries(manifest.exports).filter(([, target]) => target.types);
  const lines = entries.map(([subpath, { types }]) => {
    const file = join(ROOT, types);
    const { exported, statements } = read(file);
    for (const name of exported) collect(file, name, found);
    for (const statement of statements.filter((each) => /^declare (global|module)/.test(each)))
      add(file, statement, found);
    return `${manifest.name}${subpath.slice(1)}: ${exported.sort().join(', ')}`;
  });
  await expect(`${lines.join('\n')}\n\n${[...found].sort().join('\n\n')}\n`).toMatchFileSnapshot(
    'fixtures/public-api.txt',
  );
});
