import type { Timeline, Transaction } from '../../../src/trace/timeline.js';
import { formatDuration } from '../duration.js';
import { abridged, bar, type Content, gapRow, html, row, table } from './html.js';
import { clockText, isRefusal } from './ladder.js';

export function timingsSection({ transactions }: Timeline): Content {
  if (transactions.count === 0) return undefined;
  const longest = Math.max(...transactions.kept.map(({ final }) => final?.after ?? 0));
  const show = ({ at, method, direction, repeats, final }: Transaction): Content =>
    row(
      html`<time>${clockText(at)}</time>`,
      html`<b>${method}</b>`,
      direction === 'sent' ? 'UE' : 'network',
      final && !isRefusal(final.status) ? final.summary : html`<span class="bad">${final?.summary ?? 'none'}</span>`,
      repeats > 0 && repeats,
      final && formatDuration(final.after),
      final && html`<div class="track">${bar('took', 0, final.after / longest)}</div>`,
    );
  return html`<h2>Timings</h2><p class="aside">From each request's first sending to its final answer.</p>
${table(['Seconds', 'Request', 'From', 'Answer', 'Repeats', 'Took', ''], abridged(transactions, show, gapRow))}`;
}
