import type { Conversation } from './conversation.js';
import type { DialPad } from './dial-pad.js';
import { attempt, dismissProblem } from './problems.js';
import type { Switchboard } from './switchboard.js';

/** There Alt alone types accents, as Ctrl with Alt does elsewhere. */
const IS_MAC = navigator.userAgent.includes('Macintosh');

export function listenForShortcuts(switchboard: Switchboard, dialPad: DialPad, conversation: Conversation): void {
  const withAlt: Record<string, () => unknown> = {
    d: () => dialPad.focus(),
    n: () => conversation.open(undefined),
    a: () => switchboard.incoming && attempt(switchboard.answer(switchboard.incoming)),
    m: () => switchboard.talking && switchboard.toggleMute(switchboard.talking),
    h: () => {
      const line = switchboard.incoming ?? switchboard.talking ?? switchboard.lines.at(-1);
      if (line) void attempt(switchboard.hangUp(line));
    },
  };
  addEventListener('keydown', (event) => {
    if (event.key === 'Escape') dismissProblem();
    // The key's place stands in for its letter where the layout gives no Latin one.
    const letter = /^[a-z]$/i.test(event.key) ? event.key : event.code.replace(/^Key/, '');
    const action = event.altKey && event.ctrlKey === IS_MAC && withAlt[letter.toLowerCase()];
    if (!action) return;
    event.preventDefault();
    if (!event.repeat) action();
  });
}
