import type { ImsBridge } from 'ims-ue/electron';
import { showCalls } from './call-list.js';
import { Conversation } from './conversation.js';
import { DialPad } from './dial-pad.js';
import { find } from './dom.js';
import { MessageStore } from './message-store.js';
import { attempt } from './problems.js';
import { showRecents } from './recents.js';
import { listenForShortcuts } from './shortcuts.js';
import { showRegistration } from './status-bar.js';
import { Switchboard } from './switchboard.js';

declare global {
  /** From the preload script. */
  const ims: ImsBridge;
}

const switchboard = new Switchboard();
const messages = new MessageStore();
const dial = (to: string): void => void attempt(switchboard.dial(to));
const dialPad = new DialPad(switchboard);
const conversation = new Conversation(messages, dial);

showCalls(switchboard, () => dialPad.focus());
showRecents(switchboard, dial);
listenForShortcuts(switchboard, dialPad, conversation);
// Each SIM has its own inbox, which cannot be read until the SIM can.
showRegistration({ onRegistered: () => void attempt(messages.load()) });
messages.load().catch(() => {});
void attempt(switchboard.load());
dialPad.focus();

const { echo, responder } = Object.fromEntries(new URLSearchParams(location.search));
if (echo && responder) {
  find('#lab').hidden = false;
  find('#lab-echo').onclick = () => dial(echo);
  find('#lab-responder').onclick = () => conversation.open(responder);
}
