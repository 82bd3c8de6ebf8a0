// What makes the built package quick to load. Node pays for each file that it imports, and most for a CommonJS one.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import type { Plugin } from 'esbuild';
import type { Options } from 'tsup';

/** Every client loads these, so they are built in. */
export const BUILT_IN_PACKAGES = ['eventemitter3', '@rgrove/parse-xml', 'fastest-levenshtein'];
const LICENCE_FILES: Record<string, string> = { 'fastest-levenshtein': 'LICENSE.md' };

export function writeLicences(path: string): void {
  const licenceOf = (name: string): string =>
    `${name}\n\n${readFileSync(join('node_modules', name, LICENCE_FILES[name] ?? 'LICENSE'), 'utf8')}`;
  writeFileSync(path, BUILT_IN_PACKAGES.map(licenceOf).join('\n\n'));
}

function loadedOnUse(): string[] {
  const sources = ['src', 'platforms']
    .flatMap((top) => readdirSync(top, { recursive: true, encoding: 'utf8' }).map((name) => join(top, name)))
    .filter((path) => path.endsWith('.ts'));
  return sources.flatMap((path) =>
    [...readFileSync(path, 'utf8').matchAll(/import\('(\.[^']+)\.js'\)/g)].map(([, name]) =>
      resolve(dirname(path), `${name}.ts`),
    ),
  );
}

/**
 * esbuild makes a chunk for each set of entry points that share some code, which would cut the core into dozens.
 * It stays whole if every entry point, and every module that is loaded on use, imports all of it.
 */
export function keepWhole(core: string): Plugin {
  return {
    name: 'keep-whole',
    setup(build): void {
      const entries = Object.values(build.initialOptions.entryPoints ?? {}).map((path) => resolve(String(path)));
      const roots = new Set([...entries, ...loadedOnUse()]);
      roots.delete(resolve(core));
      build.onLoad({ filter: /\.ts$/ }, ({ path }) => {
        if (!roots.has(path)) return undefined;
        return { loader: 'ts', contents: `${readFileSync(path, 'utf8')}\nimport ${JSON.stringify(resolve(core))};` };
      });
    },
  };
}

const NODE_IMPORT = /^import (\{[^}]*\}|\w+) from ("node:[\w/]+");$/gm;
const NODE_REQUIRE = `import { createRequire as createNodeRequire } from "node:module";
var requireNode = createNodeRequire(process.execPath);
`;

/** To import one of its own modules, Node reads every export, and so loads Web Crypto and much else that is unused. */
export const requireNodeModules: NonNullable<Options['plugins']>[number] = {
  name: 'require-node-modules',
  renderChunk(code, { path }) {
    if (!path.endsWith('.js') || code.startsWith('#!')) return undefined;
    const rewritten = code.replace(
      NODE_IMPORT,
      (_, names: string, module: string) => `var ${names.replaceAll(' as ', ': ')} = requireNode(${module});`,
    );
    return rewritten === code ? undefined : { code: NODE_REQUIRE + rewritten };
  },
};
