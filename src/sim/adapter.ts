export type SimApplication = 'isim' | 'usim';

/** What a SIM says about its subscriber. It holds no key. */
export interface SimProfile {
  imsi?: string;
  /** From EF_AD. */
  mncLength?: 2 | 3;
  /** Present if the card has an ISIM, even a blank one. */
  isim?: { impi?: string; impus?: readonly string[]; domain?: string; pcscf?: readonly string[] };
  /** Of the device that holds the card, if the adapter knows it. */
  imei?: string;
  iccid?: string;
  /** `verified` means that the card asks for a PIN and has been given it. */
  pin?: 'disabled' | 'verified';
  /** The SMS centre's number, from EF_SMSP. */
  smsc?: string;
  /** The SMS centre's SIP or tel URI, from EF_PSISMSC. */
  smscUri?: string;
  /** What the network has told the modem that holds the card. */
  network?: { pcscf: readonly string[]; cell?: ServingCell };
}

export interface ServingCell {
  radio: 'E-UTRAN' | 'NR';
  mcc: string;
  mnc: string;
  tac: number;
  /** The ECI or NCI. */
  id: number;
  on5gCore: boolean;
}

export interface AkaChallenge {
  /** 16 bytes each. */
  rand: Uint8Array;
  autn: Uint8Array;
  /** The application that gave the identity under registration. */
  application: SimApplication;
}

export type AkaResult =
  /** RES has 4 to 16 bytes; CK and IK have 16. */
  | { outcome: 'success'; res: Uint8Array; ck: Uint8Array; ik: Uint8Array }
  /** AUTS has 14 bytes. */
  | { outcome: 'sync-failure'; auts: Uint8Array }
  /** `diagnosis` is a sentence on the likely cause, if the adapter can tell. */
  | { outcome: 'mac-failure'; diagnosis?: string };

/**
 * How ims-ue reaches a SIM. An adapter guarantees that:
 * - a challenge that the SIM refuses is a result, and only a fault of the SIM or its link is a rejection;
 * - a challenge is put to the SIM at most once;
 * - the SIM has stored its new sequence number by the time `authenticate` resolves;
 * - calls that overlap are run one after the other;
 * - no key or PIN appears in an error.
 */
export interface SimAdapter {
  /** Read before every initial registration, since the card may have been swapped. */
  readProfile(): Promise<SimProfile>;
  authenticate(challenge: AkaChallenge): Promise<AkaResult>;
  /** Reports removal and insertion. Returns how to stop. Only while watched may it keep the process alive. */
  watch?(onChange: (present: boolean) => void): () => void;
  /** Releases the reader or modem. `ImsClient.close()` calls it. */
  close?(): Promise<void>;
}
