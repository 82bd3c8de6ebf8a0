import type { SaChange, SaHistory, Timeline } from '../../../src/trace/timeline.js';
import { formatDuration } from '../duration.js';
import { abridged, bar, type Content, gapRow, html, row, table } from './html.js';
import { clockText } from './ladder.js';

const PHASES = ['temporary', 'established', 'old'];

function side({ portC, portS, spiC, spiS }: SaChange['ue']): Content {
  const spi = (value: number): string => value.toString(16).padStart(8, '0');
  return html`<code>c ${portC} · ${spi(spiC)}<br>s ${portS} · ${spi(spiS)}</code>`;
}

/** Any 200 confirms a set, a de-registration's too. Only one that puts off its end counts here. */
function grantsIn(changes: SaHistory['changes']): SaHistory['changes'] {
  let end = Number.NEGATIVE_INFINITY;
  return changes.filter(({ state, at, lifetime }) => {
    // Lifetimes are rounded up to a second.
    if (state !== 'established' || at + (lifetime - 1) * 1000 <= end) return false;
    end = at + lifetime * 1000;
    return true;
  });
}

function historyRow({ set, changes }: SaHistory, duration: number): Content {
  const from = changes[0]?.at ?? 0;
  const until = changes.find(({ state }) => state === 'removed')?.at ?? duration;
  const granted = grantsIn(changes);
  const phases = changes.map(
    ({ state, at }, index) =>
      state !== 'removed' && bar(state, at / duration, (changes[index + 1]?.at ?? duration) / duration),
  );
  const history = ['never established', undefined, 'renewed once'][granted.length];
  const remark = granted.length > 2 ? `renewed ${granted.length - 1} times` : history;
  return row(
    html`<time>${clockText(from)}</time>`,
    html`${set.alg}, ${set.ealg}<small>${set.backend === 'xfrm' ? 'in the kernel' : 'in user space'}</small>`,
    side(set.ue),
    side(set.pcscf),
    html`${(granted.at(-1) ?? set).lifetime} s<small>${remark}</small>`,
    formatDuration(until - from),
    html`<div class="track">${phases}</div>`,
  );
}

export function associationsSection({ saSets }: Timeline, duration: number): Content {
  if (saSets.count === 0) return undefined;
  const legend = PHASES.map((phase) => html` <span class="key"><i class="${phase}"></i>${phase}</span>`);
  const rows = abridged(saSets, (history) => historyRow(history, duration), gapRow);
  return html`<h2>Security associations</h2>
<p class="aside">A row is a set of four, with its client (c) and server (s) ports and their SPIs.${legend}</p>
${table(['Seconds', 'Algorithms', 'UE', 'P-CSCF', 'Lifetime', 'Held', 'Over the run'], rows)}`;
}
