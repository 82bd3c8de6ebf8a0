import type { CallInfo } from 'ims-ue/electron';
import { setText } from './dom.js';

/** A telephone number without its punctuation, or undefined for a name or an address. */
export function plainNumber(text: string): string | undefined {
  const digits = text.replace(/^tel:|[\s().-]/gi, '');
  return /^\+?[\d*#]+$/.test(digits) ? digits : undefined;
}

/** Only North American numbers are grouped. The rest are left as they came. */
export function formatAddress(address: string): string {
  return address.replace(/^(?:sips?:|tel:)?\+1(\d{3})(\d{3})(\d{4})(?:[@;].*)?$/, '+1 $1 $2 $3');
}

export function addressOf({ remote }: CallInfo): string | undefined {
  return remote.number ?? remote.uri;
}

export function nameOf(address: string | undefined): string {
  return address ? formatAddress(address) : 'Number withheld';
}

export function formatDuration(milliseconds: number): string {
  const seconds = Math.floor(milliseconds / 1000);
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, '0')}`;
}

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' });
const DAY = new Intl.DateTimeFormat(undefined, { month: 'short', day: 'numeric' });

export function showTime(element: HTMLElement, time: number): void {
  const date = new Date(time);
  setText(element, (date.toDateString() === new Date().toDateString() ? CLOCK : DAY).format(date));
  element.title = date.toLocaleString();
}
