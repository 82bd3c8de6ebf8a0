import { build, defineConfig } from 'tsup';

const services = ['message', 'sms', 'ussd', 'events', 'call'].map((name) => [name, `src/services/${name}/index.ts`]);
const library = {
  ...Object.fromEntries(services),
  index: 'src/index.ts',
  sip: 'src/sip/index.ts',
  lab: 'src/lab/index.ts',
  electron: 'platforms/electron/index.ts',
};

export default defineConfig({
  entry: { ...library, cli: 'platforms/cli/main.ts' },
  dts: { entry: library },
  format: ['esm', 'cjs'],
  target: 'node20',
  // Entry points share chunks, so there is one ImsError class and one set of process-wide sockets.
  splitting: true,
  shims: true,
  clean: true,
  removeNodeProtocol: false,
  // A build of its own, since a sandboxed preload script cannot load a shared chunk.
  onSuccess: () =>
    build({
      entry: { 'electron-preload': 'platforms/electron/preload.ts' },
      external: ['electron'],
      config: false,
      silent: true,
    }),
});
