// Writes api-report.md, for every entry point of the built package in the current folder.
// With --check it writes nothing, and fails if the report would change.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { entryPoints } from './entry-points.js';

const REPORT = 'api-report.md';
const COMPILER = { target: 'ES2023', module: 'ESNext', moduleResolution: 'Bundler', skipLibCheck: true };
const SILENT = { default: { logLevel: 'none' } };

/** Each entry point becomes a namespace of one module, so that a type which they share is listed once. */
function declarationsOf(entries, scratch) {
  const main = join(scratch, 'all.d.ts');
  const lines = entries.map(({ name, declarations: [path] }) => {
    const namespace = name.replace(/\W/g, '_');
    return `import * as ${namespace} from '../../${path.replace(/\.d\.(c?)ts$/, '.$1js')}'; export { ${namespace} };`;
  });
  writeFileSync(main, lines.join('\n'));
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve(),
      mainEntryPointFilePath: main,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions: { ...COMPILER, types: ['node'] }, files: [main] } },
      apiReport: {
        enabled: true,
        reportFileName: 'all',
        reportFolder: scratch,
        reportTempFolder: join(scratch, 'temp'),
        // A type that is only reachable through an export is part of the interface all the same.
        includeForgottenExports: true,
      },
      messages: { extractorMessageReporting: SILENT, tsdocMessageReporting: SILENT },
    },
  });
  const messageCallback = (message) => {
    message.handled = message.logLevel !== 'error';
  };
  if (!Extractor.invoke(config, { localBuild: true, messageCallback }).succeeded) throw new Error('No report was made');
  const report = readFileSync(join(scratch, 'all.api.md'), 'utf8');
  // Whether something has a comment is no part of the interface.
  return report.slice(report.indexOf('```ts')).replace(/^ *\/\/ (@public ?)?(\(.*\))?\n/gm, '');
}

function reportOf(entries, scratch) {
  return [
    '# API report\n',
    '`npm run api` writes this file with API Extractor. Each entry point is shown as a namespace.\n',
    '| Entry point | Exports at run time |',
    '| --- | --- |',
    ...entries.map(({ name, values }) => `| ${name} | ${values.join(', ')} |`),
    '',
    declarationsOf(entries, scratch),
  ].join('\n');
}

const entries = entryPoints();
const scratch = mkdtempSync(resolve('dist/api-'));
try {
  const report = reportOf(entries, scratch);
  if (!process.argv.includes('--check')) writeFileSync(REPORT, report);
  else if (report !== readFileSync(REPORT, 'utf8')) {
    console.error(spawnSync('diff', ['-U1', REPORT, '-'], { input: report, encoding: 'utf8' }).stdout);
    console.error(`The exported interface differs from ${REPORT}.`);
    console.error('If that is meant, run `npm run api`, commit the result and say so in CHANGELOG.md.');
    process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
