// What came of each REGISTER, read from the lab's messages.
import type { TracedMessage } from '../../../src/index.js';
import { addressesIn, urisIn } from '../../../src/sip/fields.js';
import type { SipMessage } from '../../../src/sip/message.js';
import { parsed } from '../../../src/trace/timeline.js';

type Report = (event: 'registered' | 'deregistered' | 'refused', details: object, words: string) => void;

/** A device may send anything, and the lab's refusal then says what was wrong with it. */
function orElse<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

function contactsOf({ headers }: SipMessage): { uri: string; expires: number }[] {
  return addressesIn(headers, 'Contact').map(({ uri, parameters }) => ({
    uri,
    expires: Number(parameters.get('expires') ?? headers.get('Expires')),
  }));
}

/** Returns the listener for the lab's `sip` event. */
export function registerWatcher(report: Report): (message: TracedMessage) => void {
  const unanswered = new Map<string, SipMessage>();
  return (traced) => {
    const message = traced.head.includes('REGISTER') ? parsed(traced) : undefined;
    if (message?.cseq.method !== 'REGISTER') return;
    const key = `${message.callId} ${message.via.parameters.get('branch')}`;
    if (message.method !== undefined) return void unanswered.set(key, message);
    const request = unanswered.get(key);
    if (!request || message.status < 200) return;
    unanswered.delete(key);

    const { status, headers } = message;
    const { remote } = traced;
    const identity = orElse(() => urisIn(headers, 'To')[0], undefined) ?? 'an unreadable identity';
    const who = `${identity} at ${remote}`;
    if (status >= 300 && status !== 401) {
      const warning = headers.get('Warning');
      report('refused', { identity, remote, status, warning }, `Refused ${who}: ${warning ?? traced.summary}`);
    }
    // Without a Contact, it only asks for the bindings.
    if (status >= 300 || request.headers.get('Contact') === undefined) return;
    const asked = orElse(() => contactsOf(request), []).map(({ uri }) => uri);
    const expires = orElse(() => contactsOf(message), []).find(({ uri }) => asked.includes(uri))?.expires;
    if (expires) report('registered', { identity, remote, expires }, `Registered ${who} for ${expires} s`);
    else report('deregistered', { identity, remote }, `De-registered ${who}`);
  };
}
