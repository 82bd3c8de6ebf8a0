import { endpointOf } from '../../../src/base/endpoint.js';
import { parsed, type Step, type Timeline } from '../../../src/trace/timeline.js';
import { carrierOf } from '../../../src/trace/trace.js';
import { bodyText, captionOf } from './bodies.js';
import { abridged, html, type Markup } from './html.js';

export function clockText(at: number): string {
  return (at / 1000).toFixed(3);
}

/** A challenge is a step of a registration, and no failure. */
export function isRefusal(status: number): boolean {
  return status >= 300 && status !== 401 && status !== 407;
}

function note(text: string, at?: number): Markup {
  return html`<div class="rung"><time>${at !== undefined && clockText(at)}</time><span></span><div class="lane"><p class="note">${text}</p></div></div>\n`;
}

function rung(step: Step): Markup {
  if ('note' in step) return note(step.note, step.at);
  const { message, isRepeat, at } = step;
  const { direction, local, remote, summary, head, body } = message;
  const caption = !isRepeat && captionOf(message);
  const answered = head.startsWith('SIP/') && parsed(message)?.cseq.method;
  const kind = [direction, message.protected && 'protected', isRefusal(Number.parseInt(summary, 10)) && 'refusal'];
  return html`<details><summary class="rung"><time>${clockText(at)}</time><span class="port">${endpointOf(local).port}</span>
<span class="lane"><span class="arrow ${kind.filter(Boolean).join(' ')}"><b>${summary}</b>${answered && ` to ${answered}`}${isRepeat && ', again'}</span>${caption && html`<span class="caption">${caption}</span>`}</span>
<span class="far">${endpointOf(remote).port}</span><span class="carrier">${carrierOf(message)}</span></summary>
<pre><small>${direction === 'sent' ? `${local} → ${remote}` : `${remote} → ${local}`}</small>\n${head}${body.length > 0 && `\n\n${bodyText(body)}`}</pre></details>\n`;
}

export function ladderSection({ steps, messageCount }: Timeline): Markup {
  if (messageCount === 0) return html`<h2>Messages</h2><p class="aside">No SIP message was sent or received.</p>`;
  return html`<h2>Messages</h2>
<p class="aside">Select one to read it. A double line is inside ESP or TLS, and a single one is clear text.</p>
<div class="card ladder"><div class="rung heading"><time>Seconds</time><span></span><span class="parties"><b>UE</b><b>P-CSCF</b></span></div>
${abridged(steps, rung, (text) => note(text))}</div>`;
}
