import { defineConfig } from 'tsup';

const library = { index: 'src/index.ts', sip: 'src/sip/index.ts', lab: 'src/lab/index.ts' };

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
});
