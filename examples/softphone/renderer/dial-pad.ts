// Takes a number, or in a call sends its keys as tones.
import { find, fromTemplate, setText } from './dom.js';
import { attempt } from './problems.js';
import type { Switchboard } from './switchboard.js';

const DIGITS = [...'123456789*0#'];
const LETTERS = ['', 'ABC', 'DEF', 'GHI', 'JKL', 'MNO', 'PQRS', 'TUV', 'WXYZ', '', '+', ''];
const STEPS: Record<string, number> = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -3, ArrowDown: 3 };
const LONG_PRESS = 500;

export class DialPad {
  private readonly field = find<HTMLInputElement>('#number');
  private readonly keys = DIGITS.map((digit, index) => this.createKey(digit, index));
  private isSendingTones = false;

  constructor(private readonly switchboard: Switchboard) {
    find('#keys').append(...this.keys);
    this.makeTabStop(0);
    find('#erase-digit').onclick = () => {
      this.field.value = this.field.value.slice(0, -1);
    };
    find('#dialler').onsubmit = (event) => {
      event.preventDefault();
      void this.dial();
    };
    find('#dialler').onkeydown = (event) => {
      const isTyping = event.target === this.field && !this.isSendingTones;
      if (isTyping || !DIGITS.includes(event.key) || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      this.press(event.key);
    };
    switchboard.onChange(() => this.followCalls());
  }

  focus(): void {
    this.field.focus();
  }

  private createKey(digit: string, index: number): HTMLElement {
    const key = fromTemplate('key');
    setText(find('b', key), digit);
    setText(find('small', key), LETTERS[index] ?? '');
    let downAt = 0;
    key.onpointerdown = ({ timeStamp }) => {
      downAt = timeStamp;
    };
    key.onclick = ({ timeStamp, detail: clicks }) => {
      const isPlus = digit === '0' && clicks > 0 && timeStamp - downAt > LONG_PRESS && !this.isSendingTones;
      this.press(isPlus ? '+' : digit);
    };
    // The pad is one stop for Tab, and the arrows move within it.
    key.onfocus = () => this.makeTabStop(index);
    key.onkeydown = (event) => {
      const step = STEPS[event.key];
      if (!step) return;
      event.preventDefault();
      this.keys[index + step]?.focus();
    };
    return key;
  }

  private makeTabStop(index: number): void {
    for (const [each, key] of this.keys.entries()) key.tabIndex = each === index ? 0 : -1;
  }

  private press(digit: string): void {
    const { talking } = this.switchboard;
    this.field.value += digit;
    this.field.scrollLeft = this.field.scrollWidth;
    if (talking) void attempt(ims.sendDtmf(talking.id, digit));
  }

  private async dial(): Promise<void> {
    const number = this.field.value.trim();
    if (!number || this.isSendingTones) return;
    // A number that is refused stays, to be corrected.
    if (await attempt(this.switchboard.dial(number))) this.field.value = '';
    this.focus();
  }

  private followCalls(): void {
    const isSendingTones = this.switchboard.talking !== undefined;
    if (isSendingTones === this.isSendingTones) return;
    this.isSendingTones = isSendingTones;
    this.field.value = '';
    this.field.readOnly = isSendingTones;
    this.field.placeholder = isSendingTones ? 'Keys send tones' : 'Enter a number';
    for (const selector of ['#dial', '#erase-digit']) find(selector).hidden = isSendingTones;
  }
}
