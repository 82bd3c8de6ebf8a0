import type { Clock } from '../base/clock.js';
import { type Notice, toImsError } from '../base/errors.js';
import type { Random } from '../base/random.js';
import { LastingSubscription } from './lasting-subscription.js';
import type { Line } from './line.js';
import { RegInfoTracker, type RegInfoUpdate } from './reginfo.js';

export interface RegEventOptions {
  clock: Clock;
  random: Random;
  line: Line;
  /** Not a GRUU, which would stop working before the last NOTIFY. */
  contactUri: string;
  onUpdate(update: RegInfoUpdate): void;
  notify(notice: Notice): void;
}

const EXPIRES = 600_000;

/** The subscription to the reg event package (TS 24.229 5.1.1.3). It needs no un-SUBSCRIBE (5.1.1.6.1). */
export function regEventSubscription({
  clock,
  random,
  line,
  contactUri,
  onUpdate,
  notify,
}: RegEventOptions): LastingSubscription {
  const read = (tracker: RegInfoTracker, body: Buffer): RegInfoUpdate | undefined => {
    try {
      return body.length > 0 ? tracker.apply(body) : undefined;
    } catch (cause) {
      const error = toImsError(cause, 'malformed-message', 'Reading reginfo');
      notify({ code: 'malformed-message', message: error.message, error });
      return undefined;
    }
  };
  const lasting: LastingSubscription = new LastingSubscription({
    clock,
    random,
    next() {
      const tracker = new RegInfoTracker(contactUri);
      return {
        timers: line.timers,
        send: (build) => line.send(build),
        dialog: line.dialogWithSelf(),
        event: 'reg',
        expires: EXPIRES,
        // 5.1.1.3 is narrower than RFC 6665.
        endingStatuses: [481],
        contact: `<${contactUri}>`,
        headers: [['Accept', 'application/reginfo+xml']],
        onNotify({ body }) {
          const update = read(tracker, body);
          if (update) onUpdate(update);
          if (update?.hasGap) lasting.current?.subscribe();
        },
      };
    },
    onTrouble({ error }) {
      const cause = error?.message ?? 'The network ended it';
      const message = `No subscription to the registration state, so a de-registration by the network may go unseen. ${cause}`;
      notify({ code: 'subscription-failed', message, error });
    },
  });
  return lasting;
}
