import { find, setText, showList } from './dom.js';
import { addressOf, formatDuration, nameOf, showTime } from './format.js';
import { keep, recall } from './storage.js';
import type { Line, Switchboard } from './switchboard.js';

interface Recent {
  id: string;
  address?: string;
  time: number;
  summary: string;
}

const MOST = 50;

function summaryOf({ info, answeredAt, isDeclined }: Line): string {
  const isIncoming = info.direction === 'incoming';
  if (answeredAt) return `${isIncoming ? 'Incoming' : 'Outgoing'} · ${formatDuration(Date.now() - answeredAt)}`;
  if (isIncoming) return isDeclined ? 'Declined' : 'Missed';
  return 'Not answered';
}

export function showRecents(switchboard: Switchboard, dial: (to: string) => void): void {
  let recents = recall<Recent>('recents');
  const show = (): void =>
    showList(find('#recents'), 'row', recents, (row, { address, time, summary }) => {
      const button = find<HTMLButtonElement>('button', row);
      row.classList.toggle('missed', summary === 'Missed');
      setText(find('strong', row), nameOf(address));
      setText(find('.summary', row), summary);
      showTime(find('time', row), time);
      button.title = address ? 'Call back' : '';
      button.onclick = () => address && dial(address);
    });
  switchboard.onChange((line) => {
    if (line.info.state !== 'ended') return;
    const recent = { id: crypto.randomUUID(), address: addressOf(line.info), time: Date.now() };
    recents = [{ ...recent, summary: summaryOf(line) }, ...recents].slice(0, MOST);
    keep('recents', recents);
    show();
  });
  show();
}
