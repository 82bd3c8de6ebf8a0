import { ImsError, type Notice } from '../base/errors.js';
import { isSafeUri } from '../sip/uri.js';
import type { SimApplication, SimProfile } from './adapter.js';
import { mncLengthOf } from './mnc-length.js';

export interface Identity {
  impi: string;
  /** The first is the one that is registered. */
  impus: [string, ...string[]];
  domain: string;
  application: SimApplication;
}

export function isImsi(text: string): boolean {
  return /^\d{6,15}$/.test(text);
}

/** TS 24.229 5.1.1.1A: the ISIM's identities if it has a whole set, else those derived from the IMSI. */
export function identityOf(profile: SimProfile, notify: (notice: Notice) => void = () => {}): Identity {
  if (profile.isim) {
    const { impi, domain, impus = [] } = profile.isim;
    // REGISTER takes a SIP URI in From and To (5.1.1.2.1), so tel URIs go last.
    const listed = impus.filter(Boolean);
    const [first, ...rest] = listed.filter((uri) => !/^tel:/i.test(uri));
    if (impi && domain && first) {
      const tels = listed.filter((uri) => /^tel:/i.test(uri));
      return checked({ impi, impus: [first, ...rest, ...tels], domain, application: 'isim' });
    }
    const missing = [!impi && 'IMPI', !first && 'SIP IMPU', !domain && 'domain'].filter(Boolean).join(', ');
    notify({ code: 'isim-blank', message: `The ISIM has no ${missing}, so all identities come from the IMSI` });
  }
  return deriveFromImsi(profile, notify);
}

/** TS 23.003 13.2, 13.3 and 13.4B. */
function deriveFromImsi({ imsi, mncLength }: SimProfile, notify: (notice: Notice) => void): Identity {
  if (imsi === undefined) throw new ImsError('identity-invalid', 'The SIM has neither ISIM identities nor an IMSI');
  if (typeof imsi !== 'string' || !isImsi(imsi)) {
    throw new ImsError('identity-invalid', "The SIM's IMSI is not a string of 6 to 15 digits");
  }
  const mcc = imsi.slice(0, 3);
  const isStated = mncLength === 2 || mncLength === 3;
  const length = isStated ? mncLength : mncLengthOf(mcc);
  if (!length) {
    throw new ImsError('mnc-length-unknown', `The SIM does not say how long its MNC is, and MCC ${mcc} does not tell`);
  }
  if (!isStated) {
    notify({ code: 'mnc-length-assumed', message: `The SIM gives no MNC length; MCC ${mcc} uses ${length} digits` });
  }
  const domain = `ims.mnc${imsi.slice(3, 3 + length).padStart(3, '0')}.mcc${mcc}.3gppnetwork.org`;
  return { impi: `${imsi}@${domain}`, impus: [`sip:${imsi}@${domain}`], domain, application: 'usim' };
}

function checked(identity: Identity): Identity {
  const refuse = (field: string, value: string, problem: string): never => {
    throw new ImsError('identity-invalid', `The ISIM's ${field} ${JSON.stringify(value)} ${problem}`);
  };
  if (/[\s\p{Cc}]/u.test(identity.impi)) refuse('IMPI', identity.impi, 'holds a space or a control character');
  if (!/^[\w.-]+$/.test(identity.domain)) refuse('domain', identity.domain, 'is not a domain name');
  for (const impu of identity.impus) if (!isSafeUri(impu)) refuse('IMPU', impu, 'is not a sip or tel URI');
  return identity;
}
