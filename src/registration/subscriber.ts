import type { Mechanism } from '../access/mechanisms.js';
import { ImsError, type Notice } from '../base/errors.js';
import type { SimApplication, SimProfile } from '../sim/adapter.js';
import { identityOf } from '../sim/identity.js';
import type { Settings } from './settings.js';

export interface Subscriber {
  impi: string;
  /** The one to register. */
  impu: string;
  domain: string;
  requestUri: string;
  application: SimApplication;
}

/** TS 24.229 5.1.1.1A, 5.1.1.1B, 5.1.1.2.6 and 5.1.6.2 */
export function subscriberOf(
  profile: SimProfile,
  { account, mncLength = profile.mncLength, requestUri, emergency }: Settings,
  mechanism: Mechanism,
  notify: (notice: Notice) => void,
): Subscriber {
  const named = (names: Omit<Subscriber, 'requestUri'>): Subscriber => ({
    ...names,
    requestUri: requestUri ?? `sip:${names.domain}`,
  });
  if (account && !mechanism.byImsi) return named({ ...account, application: profile.isim?.impi ? 'isim' : 'usim' });
  if (mechanism.byImsi && profile.imsi === undefined) throw new ImsError('identity-invalid', 'GIBA needs an IMSI');
  const isim = mechanism.byImsi ? undefined : profile.isim;
  const { impus, ...identity } = identityOf({ ...profile, isim, mncLength }, notify);
  const registered = identity.application === 'usim' ? emergency?.defaultIdentity() : undefined;
  return named({ ...identity, impu: registered ?? impus[0] });
}
