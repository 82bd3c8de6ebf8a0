// The layout and the reference tables, checked against the code.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { test } from 'node:test';
import { ERROR_CATALOGUE } from '../../src/base/errors.js';
import { ROOT } from '../support/fixtures.js';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

/** The rows of the first table under a heading, as cells without backticks at their ends. */
function table(page, heading) {
  const [, section] = read(page).split(new RegExp(`^#+ ${heading}\n`, 'm'));
  const rows = /(^\|.*\n)+/m.exec(section)[0].trim().split('\n').slice(2);
  return rows.map((row) => row.slice(2, -2).split(' | ')).map(([name, ...rest]) => [name.replaceAll('`', ''), ...rest]);
}

const names = (page, heading) => table(page, heading).map(([name]) => name);
const block = (path, start) => read(path).split(start)[1].split('\n}')[0];
const captures = (text, pattern) => [...text.matchAll(pattern)].map(([, name]) => name);

test('imports point down the layers of docs/architecture.md, never up', () => {
  const layers = names('docs/architecture.md', 'Layers');
  const layerOf = (path) => layers.findIndex((layer) => path.startsWith(layer));
  const files = ['src', 'platforms']
    .flatMap((top) => readdirSync(join(ROOT, top), { recursive: true }).map((name) => join(top, name)))
    .filter((path) => path.endsWith('.ts') && path !== 'src/index.ts');
  assert(files.length > 50);
  for (const file of files) {
    assert(layerOf(file) >= 0, `${file} is in no layer`);
    for (const specifier of captures(read(file), /(?:from |import\()'(\.[^']+\.js)'/g)) {
      const target = relative(ROOT, join(ROOT, dirname(file), specifier));
      const isAllowed = target === 'src/index.js' ? file.startsWith('platforms/') : layerOf(target) >= layerOf(file);
      assert(isAllowed, `${file} imports ${target}`);
    }
  }
});

test('docs/errors.md lists every error code, as the code has it', () => {
  assert.deepEqual(
    table('docs/errors.md', 'Error codes'),
    Object.entries(ERROR_CATALOGUE).map(([code, [stage, retryable, hint]]) => [
      code,
      stage,
      retryable ? 'yes' : 'no',
      hint,
    ]),
  );
});

test('docs/errors.md lists every notice', () => {
  const codes = captures(block('src/base/errors.ts', 'export interface Notice'), /'([\w-]+)'/g);
  assert.deepEqual(names('docs/errors.md', 'Notices'), codes);
});

test('docs/api.md lists every event', () => {
  const events = captures(block('src/client/events.ts', 'export interface ClientEvents'), /^ {2}(\w+): /gm);
  assert.deepEqual(names('docs/api.md', 'Events'), events);
});

test('docs/api.md lists every option', () => {
  const options = ['export interface ImsClientOptions', 'export interface ClientUpdate'].flatMap((start) =>
    captures(block('src/client/options.ts', start), /^ {2}(\w+)\??: /gm),
  );
  assert.deepEqual(names('docs/api.md', 'Options').sort(), options.sort());
});
