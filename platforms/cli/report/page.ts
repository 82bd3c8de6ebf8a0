// The page of --report. It has no script and loads nothing, and its policy forbids both.
import type { ImsError, Registration } from '../../../src/index.js';
import type { Timeline } from '../../../src/trace/timeline.js';
import { formatDuration } from '../duration.js';
import type { Result } from '../results.js';
import { associationsSection } from './associations.js';
import { type Content, html, Markup, row, table } from './html.js';
import { ladderSection } from './ladder.js';
import { STYLE } from './style.js';
import { timingsSection } from './timings.js';

type Fact = readonly [name: string, value: string];

export interface Conclusion {
  isGood: boolean;
  headline: string;
  /** In place of those of the registration. */
  facts?: Fact[];
  results?: readonly Result[];
}

export interface Run {
  command: string;
  version: string;
  timeline: Timeline;
  duration: number;
  /** The first of the run. */
  registration?: Registration;
  conclusion?: Conclusion;
  error?: ImsError;
}

function registrationFacts(registration: Registration | undefined): Fact[] {
  if (!registration) return [];
  const { identities, pcscf, localAddress, publicAddress, mechanism, transport, expires } = registration;
  return [
    ['UE', publicAddress ? `${localAddress}, behind ${publicAddress}` : localAddress],
    ['P-CSCF', pcscf],
    ['Access', `${mechanism} over ${transport.toUpperCase()}`],
    ['Granted', `${expires} s`],
    ['Identities', identities.join('\n')],
  ];
}

function factsSection({ timeline, duration, registration, conclusion }: Run): Content {
  const { messageCount, repeatCount } = timeline;
  const facts: Fact[] = [
    ['Duration', formatDuration(duration)],
    ['Messages', repeatCount > 0 ? `${messageCount}, ${repeatCount} of them repeats` : `${messageCount}`],
    ...(conclusion?.facts ?? registrationFacts(registration)),
  ];
  const show = ([name, value]: Fact): Content =>
    html`<div class="${value.length > 44 && 'wide'}"><dt>${name}</dt><dd>${value}</dd></div>`;
  return html`<dl class="card">${facts.map(show)}</dl>`;
}

function errorSection({ code, message, networkText, hint }: ImsError): Content {
  const said = networkText && !message.includes(networkText) && html`<p>The network said: ${networkText}</p>`;
  return html`<div class="card error"><p><code>${code}</code> <b>${message}</b></p>${said}<p>Next: ${hint}</p></div>`;
}

function resultsSection(results: readonly Result[]): Content {
  const rows = results.map(({ name, status, detail, fix }) =>
    row(
      html`<span class="badge ${status}">${status}</span>`,
      html`<b>${name}</b>`,
      html`<div class="prose">${detail}${fix && html`<small>Next: ${fix}</small>`}</div>`,
    ),
  );
  return results.length > 0 && html`<h2>Results</h2>${table(['Result', 'Name', 'Detail'], rows)}`;
}

export function reportPage(run: Run): string {
  const { command, version, timeline, duration, conclusion, error } = run;
  const isGood = !error && (conclusion?.isGood ?? true);
  const headline = error ? 'Failed' : (conclusion?.headline ?? 'Done');
  const started = `${new Date(timeline.start).toISOString().slice(0, 19).replace('T', ' ')} UTC`;
  return html`<!doctype html>
<!-- ims-ue report -->
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${command}: ${headline}</title><style>${new Markup(STYLE)}</style></head>
<body><header><h1>${command}</h1><span class="badge ${isGood ? 'ok' : 'failed'}">${headline}</span><time>${started}</time></header>
<main>${error && errorSection(error)}
${factsSection(run)}
${resultsSection(conclusion?.results ?? [])}
${associationsSection(timeline, duration)}
${ladderSection(timeline)}
${timingsSection(timeline)}</main>
<footer>Made by ims-ue ${version}. Keys and digest responses are redacted. Identities and the text of messages are not.</footer>
</body></html>
`.source;
}
