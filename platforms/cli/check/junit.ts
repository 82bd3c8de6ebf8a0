import { hostname } from 'node:os';
import junit from 'junit-report-builder';
import { printable } from '../../../src/trace/trace.js';
import type { Result } from '../results.js';

export interface CaseResult extends Result {
  seconds: number;
  /** The case's messages, as a ladder. */
  ladder: string[];
}

/** XML 1.0 has no way to write the two non-characters, nor most controls. */
function legal(text: string): string {
  return printable(text).replace(/[\ufffe\uffff]|\p{Cs}/gu, '\ufffd');
}

export function junitXml(results: readonly CaseResult[], started: Date): string {
  const builder = junit.newBuilder();
  const total = results.reduce((sum, { seconds }) => sum + seconds, 0);
  const suite = builder
    .testSuite()
    .name('ims-ue check')
    .timestamp(started)
    .time(Number(total.toFixed(3)));
  suite.property('hostname', legal(hostname()));
  for (const { name, status, detail, fix, code, seconds, ladder } of results) {
    const testCase = suite.testCase().className('ims-ue').name(name).time(seconds);
    if (status === 'skipped') testCase.skipped();
    if (status === 'failed') testCase.failure(legal(detail), code).stacktrace(legal(`Next: ${fix}`));
    testCase.standardOutput([detail, ...ladder].map(legal).join('\n'));
  }
  return builder.build();
}
