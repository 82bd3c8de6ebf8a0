import { ImsError } from '../base/errors.js';
import type { Random } from '../base/random.js';
import type { Account } from '../client/options.js';
import { checkAccount } from '../client/security-settings.js';
import { type AkaFunctions, createAutn, openAuts } from '../sim/aka.js';
import { checkCredentials, type SimCredentials } from '../sim/credentials.js';
import { identityOf } from '../sim/identity.js';
import { akaFunctionsOf } from '../sim/software-sim.js';
import { SQN_SLOTS } from '../sim/sqn.js';
import { isSafeUri, sameUri } from '../sip/uri.js';

export type LabSubscriber = (SimCredentials | (Account & { impu: string })) & {
  /** For SIP digest. */
  password?: string;
  /** The name that its client certificate must have. */
  certificateName?: string;
  /** Registered together, the default first. Default: the account's or ISIM's, else two made from the IMSI. */
  identities?: readonly string[];
  /** Each is registered on its own. */
  furtherIdentities?: readonly string[];
};

export interface Vector {
  rand: Buffer;
  autn: Buffer;
  xres: Buffer;
  ck: Buffer;
  ik: Buffer;
}

/** The separation bit of TS 33.102 annex H is for EPS, and is clear for IMS. */
const AMF = Buffer.alloc(2);

/** One subscription in the HSS, with its authentication centre. */
export class Subscriber {
  readonly imsi?: string;
  readonly impi: string;
  readonly domain: string;
  readonly certificateName?: string;
  /** Makes the next REGISTER meet a challenge, even over SAs. */
  mustAuthenticate = false;
  readonly #functions?: AkaFunctions;
  readonly #password?: string;
  private readonly onSim: readonly string[];
  private readonly implicitSets: readonly (readonly string[])[];
  private sqn = 0;

  constructor(
    entry: LabSubscriber,
    source: string,
    private readonly random: Random,
  ) {
    let usual: readonly string[];
    if ('impu' in entry) {
      const { impu, impi, domain, password } = entry;
      const account = checkAccount({ impu, impi, domain, password });
      if (!account) throw new ImsError('invalid-option', `${source}: impu must be a SIP URI`);
      ({ impi: this.impi, domain: this.domain } = account);
      usual = this.onSim = [impu];
    } else {
      const credentials = checkCredentials(entry, source);
      const identity = identityOf(credentials.profile);
      const number = `+1555${credentials.profile.imsi.slice(-7)}`;
      usual = identity.application === 'isim' ? identity.impus : [`sip:${number}@${identity.domain}`, `tel:${number}`];
      ({ impi: this.impi, domain: this.domain, impus: this.onSim } = identity);
      this.imsi = credentials.profile.imsi;
      this.sqn = credentials.sqn ?? 0;
      this.#functions = akaFunctionsOf(credentials);
    }
    this.#password = entry.password;
    this.certificateName = entry.certificateName;
    this.implicitSets = [entry.identities ?? usual, ...(entry.furtherIdentities ?? []).map((uri) => [uri])];
    if (!this.implicitSets.every((set) => set.length > 0 && set.every(isSafeUri))) {
      throw new ImsError('invalid-option', `${source}: identities must be sip or tel URIs`);
    }
  }

  /** What registering an identity registers. One that only the SIM has is barred, and stands for the first set. */
  implicitSetOf(identity: string): readonly string[] | undefined {
    const has = (set: readonly string[]): boolean => set.some((uri) => sameUri(uri, identity));
    return this.implicitSets.find(has) ?? (has(this.onSim) ? this.implicitSets[0] : undefined);
  }

  /** All that are not barred. */
  get identities(): string[] {
    return this.implicitSets.flat();
  }

  mayUse(identity: string): boolean {
    return this.identities.some((uri) => sameUri(uri, identity));
  }

  password(): Buffer | undefined {
    return this.#password === undefined ? undefined : Buffer.from(this.#password);
  }

  nextVector(fault?: 'bad-mac' | 'old-sqn'): Vector {
    if (!this.#functions) throw new ImsError('sim-absent', `${this.impi} has no SIM`);
    // A step of one SEQ and one index (TS 33.102 C.3.2).
    this.sqn = (this.sqn + SQN_SLOTS + 1) % 2 ** 48;
    const rand = this.random.bytes(16);
    const autn = createAutn(this.#functions, rand, fault === 'old-sqn' ? 0 : this.sqn, AMF);
    if (fault === 'bad-mac') autn.writeUInt8(autn.readUInt8(15) ^ 1, 15);
    const { res: xres, ck, ik } = this.#functions.f2345(rand);
    return { rand, autn, xres, ck, ik };
  }

  /** TS 33.102 6.3.5. False if the AUTS is not authentic. */
  resynchronise(rand: Buffer, auts: Buffer): boolean {
    const sqn = this.#functions && auts.length === 14 ? openAuts(this.#functions, rand, auts) : undefined;
    if (sqn !== undefined) this.sqn = sqn;
    return sqn !== undefined;
  }
}
