import { build, defineConfig } from 'tsup';
import { BUILT_IN_PACKAGES, keepWhole, requireNodeModules, writeLicences } from './scripts/bundling.js';

const services = ['message', 'sms', 'ussd', 'events', 'call'].map((name) => [name, `src/services/${name}/index.ts`]);
const library = {
  ...Object.fromEntries(services),
  index: 'src/index.ts',
  sip: 'src/sip/index.ts',
  lab: 'src/lab/index.ts',
  electron: 'platforms/electron/index.ts',
};

/** What tsconfig.declarations.json makes of each. */
const declarations = Object.entries(library).map(([name, path]) => [name, `declarations/${path.slice(0, -2)}d.ts`]);

export default defineConfig({
  entry: { ...library, cli: 'platforms/cli/main.ts' },
  dts: { entry: Object.fromEntries(declarations) },
  format: ['esm', 'cjs'],
  target: 'node20',
  // Entry points share chunks, so there is one ImsError class and one set of process-wide sockets.
  splitting: true,
  esbuildPlugins: [keepWhole(library.index)],
  plugins: [requireNodeModules],
  noExternal: BUILT_IN_PACKAGES,
  shims: true,
  clean: true,
  removeNodeProtocol: false,
  async onSuccess() {
    writeLicences('dist/licences.txt');
    // A build of its own, since a sandboxed preload script cannot load a shared chunk.
    await build({
      entry: { 'electron-preload': 'platforms/electron/preload.ts' },
      external: ['electron'],
      config: false,
      silent: true,
    });
  },
});
