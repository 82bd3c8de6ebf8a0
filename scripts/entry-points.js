// The entry points of the built package in the current folder.
import { existsSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import ts from 'typescript';

const filesIn = (target) => (typeof target === 'string' ? [target] : Object.values(target ?? {}).flatMap(filesIn));

/** The names in a bundled module's `export { … }` lists, which is the one form that the bundler writes. */
export function exportSpecifiers(path) {
  return ts
    .createSourceFile(path, readFileSync(path, 'utf8'), ts.ScriptTarget.Latest, true)
    .statements.filter(ts.isExportDeclaration)
    .flatMap(({ exportClause }) => exportClause?.elements ?? []);
}

/** `values` are the names that exist at run time. */
export function entryPoints() {
  const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  return Object.entries(exports)
    .filter(([subpath]) => subpath !== './package.json')
    .map(([subpath, target]) => {
      const files = filesIn(target);
      const declarations = files.filter((file) => /\.d\.c?ts$/.test(file));
      const module = files.find((file) => file.endsWith('.js'));
      if (!module || declarations.length === 0 || !files.every(existsSync)) {
        throw new Error(`The export ${subpath} needs a built ES module and its declarations`);
      }
      const values = exportSpecifiers(module).map((specifier) => specifier.name.text);
      return { name: posix.join(name, subpath), declarations, values: values.sort() };
    });
}
