import type { Excerpt } from '../../../src/trace/excerpt.js';
import { printable } from '../../../src/trace/trace.js';

/** Text that is markup already. All other text is escaped on its way into a page. */
export class Markup {
  constructor(readonly source: string) {}
}

export type Content = Markup | string | number | undefined | false | readonly Content[];

function sourceOf(content: Content): string {
  if (content instanceof Markup) return content.source;
  if (Array.isArray(content)) return content.map(sourceOf).join('');
  if (content === undefined || content === false) return '';
  return String(content)
    .replaceAll('\r\n', '\n')
    .replace(/[^\n\t]+/g, printable)
    .replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function html(parts: TemplateStringsArray, ...contents: Content[]): Markup {
  return new Markup(parts.map((part, index) => part + sourceOf(contents[index])).join(''));
}

export function table(columns: readonly string[], rows: Content): Markup {
  const head = columns.map((name) => html`<th>${name}</th>`);
  return html`<div class="card"><table><thead><tr>${head}</tr></thead><tbody>${rows}</tbody></table></div>`;
}

export function row(...cells: Content[]): Markup {
  return html`<tr>${cells.map((cell) => html`<td>${cell}</td>`)}</tr>\n`;
}

/** Both ends of a long list, with `gap` where the rest was. */
export function abridged<T>(list: Excerpt<T>, show: (item: T) => Content, gap: (text: string) => Content): Content {
  return [list.first.map(show), list.omitted > 0 && gap(`${list.omitted} more are left out here`), list.last.map(show)];
}

export function gapRow(text: string): Markup {
  return html`<tr><td class="gap" colspan="9">${text}</td></tr>`;
}

/** A part of a track, from and to fractions of its length. */
export function bar(kind: string, from: number, to: number): Markup {
  const percent = (fraction: number): string => (100 * fraction || 0).toFixed(2);
  return html`<i class="${kind}" style="left:${percent(from)}%;width:${percent(to - from)}%"></i>`;
}
