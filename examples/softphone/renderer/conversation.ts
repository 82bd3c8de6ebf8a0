// The list of threads, the one that is open, and the box to write in.
import { find, setText, showList } from './dom.js';
import { formatAddress, plainNumber, showTime } from './format.js';
import type { Message, MessageStore, Thread } from './message-store.js';
import { attempt, showProblem } from './problems.js';

const NOTES: Record<Message['state'], string> = {
  received: '',
  incomplete: 'Parts of it never came',
  sending: 'Sending…',
  sent: 'Sent',
  delivered: 'Delivered',
  unconfirmed: 'It may not have been sent',
  failed: 'Failed',
};

export class Conversation {
  private readonly draft = find<HTMLTextAreaElement>('#draft');
  private readonly recipient = find<HTMLInputElement>('#recipient');
  private readonly drafts = new Map<string | undefined, string>();
  /** Undefined for a new message. */
  private peer?: string;

  constructor(
    private readonly store: MessageStore,
    dial: (to: string) => void,
  ) {
    store.onChange = () => this.show();
    addEventListener('focus', () => this.show());
    find('#new-message').onclick = () => this.open(undefined);
    find('#call-peer').onclick = () => this.peer && dial(this.peer);
    find('#delete-thread').onclick = () => this.confirmDeletion();
    find('#composer').onsubmit = (event) => {
      event.preventDefault();
      this.send();
    };
    this.draft.onkeydown = (event) => {
      if (event.key !== 'Enter' || event.shiftKey || event.isComposing) return;
      event.preventDefault();
      this.send();
    };
    this.show();
  }

  open(peer: string | undefined): void {
    this.drafts.set(this.peer, this.draft.value);
    this.peer = peer;
    this.draft.value = this.drafts.get(peer) ?? '';
    this.show();
    find('#log').scrollTop = 0;
    (peer === undefined ? this.recipient : this.draft).focus();
  }

  private send(): void {
    const peer = this.peer ?? plainNumber(this.recipient.value);
    const text = this.draft.value;
    if (peer === undefined) {
      showProblem({ message: 'A message needs a telephone number to go to' });
      this.recipient.focus();
    } else if (text.trim()) {
      this.draft.value = '';
      if (this.peer === undefined) this.recipient.value = '';
      void this.store.send(peer, text);
      this.open(peer);
    } else this.draft.focus();
  }

  private confirmDeletion(): void {
    const dialog = find<HTMLDialogElement>('#confirm-delete');
    const thread = this.store.threads.find(({ id }) => id === this.peer);
    dialog.returnValue = '';
    dialog.onclose = async () => {
      if (thread && dialog.returnValue === 'delete' && (await attempt(this.store.remove(thread)))) this.open(undefined);
    };
    dialog.showModal();
  }

  private show(): void {
    const { peer } = this;
    const { threads } = this.store;
    const thread = threads.find(({ id }) => id === peer);
    if (thread && document.hasFocus()) this.store.markRead(thread);
    showList(find('#threads'), 'row', threads, (row, each) => this.fillRow(row, each));
    showList(find('#messages'), 'message', thread?.messages ?? [], (item, each) => this.fillMessage(item, each));

    const isName = peer !== undefined && !plainNumber(peer);
    setText(find('#peer'), peer === undefined ? 'New message' : formatAddress(peer));
    this.recipient.hidden = peer !== undefined;
    find('#call-peer').hidden = peer === undefined || isName;
    find('#delete-thread').hidden = !thread;
    find<HTMLButtonElement>('#send').disabled = this.draft.disabled = isName;
    this.draft.placeholder = isName ? 'This sender takes no replies' : 'Write a message';
    const unread = threads.reduce((sum, each) => sum + each.unread, 0);
    document.title = unread > 0 ? `Softphone (${unread})` : 'Softphone';
  }

  private fillRow(row: HTMLElement, { id, latest, unread }: Thread): void {
    const button = find('button', row);
    button.ariaCurrent = String(id === this.peer);
    button.onclick = () => this.open(id);
    setText(find('strong', row), formatAddress(id));
    setText(find('.summary', row), latest.text.slice(0, 100));
    setText(find('.badge', row), unread > 0 ? `${unread} new` : '');
    showTime(find('time', row), latest.time);
  }

  private fillMessage(item: HTMLElement, message: Message): void {
    const { state, problem } = message;
    const hasFailed = state === 'failed' || state === 'unconfirmed';
    item.classList.toggle('own', state !== 'received' && state !== 'incomplete');
    item.classList.toggle('failed', hasFailed);
    setText(find('.text', item), message.text);
    setText(find('.note', item), NOTES[state] && `· ${NOTES[state]}${problem ? `: ${problem}` : ''}`);
    showTime(find('time', item), message.time);
    const retry = find('.retry', item);
    retry.hidden = !hasFailed;
    retry.onclick = () => {
      this.draft.focus();
      void this.store.submit(message);
    };
  }
}
