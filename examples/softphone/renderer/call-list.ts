import type { CallInfo } from 'ims-ue/electron';
import { find, setText, showList } from './dom.js';
import { addressOf, formatDuration, nameOf } from './format.js';
import { attempt } from './problems.js';
import type { Line, Switchboard } from './switchboard.js';

const STATES: Record<CallInfo['state'], string> = {
  calling: 'Calling…',
  ringing: 'Ringing…',
  incoming: 'Incoming call',
  active: 'Connected',
  ended: 'Call ended',
};

function stateOf({ state, isHeld, isHeldByRemote }: CallInfo): string {
  if (state === 'active' && isHeld) return 'On hold';
  return state === 'active' && isHeldByRemote ? 'You are on hold' : STATES[state];
}

export function showCalls(switchboard: Switchboard, onFocusLost: () => void): void {
  const list = find('#calls');
  const fill = (card: HTMLElement, line: Line): void => {
    const { info, answeredAt } = line;
    const button = (name: string, isShown: boolean, act: () => unknown): HTMLElement =>
      Object.assign(find(name, card), { hidden: !isShown, onclick: act });
    const [isIncoming, isActive] = [info.state === 'incoming', info.state === 'active'];
    const details = answeredAt ? [formatDuration(Date.now() - answeredAt), info.codec] : [info.remote.displayName];
    card.dataset.state = info.state;
    setText(find('.who', card), nameOf(addressOf(info)));
    setText(find('.state', card), stateOf(info));
    setText(find('.detail', card), details.flatMap((detail) => (detail ? `· ${detail}` : [])).join(' '));
    button('.answer', isIncoming, () => attempt(switchboard.answer(line)));
    button('.mute', isActive, () => switchboard.toggleMute(line)).ariaPressed = String(line.isMuted);
    button('.hold', isActive, () => attempt(switchboard.toggleHold(line))).ariaPressed = String(info.isHeld);
    const hangUp = button('.hang-up', true, () => attempt(switchboard.hangUp(line)));
    setText(hangUp, isIncoming ? 'Decline' : 'Hang up');
  };
  const show = (): void => {
    const focused = document.activeElement as HTMLElement;
    const hadFocus = list.contains(focused);
    showList(list, 'call', switchboard.lines, fill);
    if (hadFocus && !focused.checkVisibility()) onFocusLost();
  };
  switchboard.onChange(({ info }) => {
    show();
    // An incoming call does not take the focus, or an Enter that was meant for a message would answer it.
    setText(find('#announcement'), `${stateOf(info)}: ${nameOf(addressOf(info))}`);
  });
  setInterval(show, 500);
}
