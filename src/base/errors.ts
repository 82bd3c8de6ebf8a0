export type ErrorStage =
  'configuration' | 'sim' | 'transport' | 'authentication' | 'ipsec' | 'registration' | 'service' | 'media';

type Entry = readonly [stage: ErrorStage, retryable: boolean, hint: string];

// A test keeps the table in docs/errors.md equal to this one.
export const ERROR_CATALOGUE = {
  'invalid-option': ['configuration', false, 'Correct the option that the message names.'],
  'invalid-state': ['configuration', false, 'Check client.state before making this call.'],
  'state-file': ['configuration', false, 'Check that $XDG_STATE_HOME/ims-ue is writable and its disk has room.'],
  'namespace-unavailable': [
    'configuration',
    false,
    'Install iproute2 and util-linux, and allow user namespaces or run as root.',
  ],
  'output-file': ['configuration', false, 'Name a file in a folder that exists, is writable and has room.'],
  'package-missing': ['configuration', false, 'Install the package that the message names.'],
  'control-socket': [
    'configuration',
    false,
    'Give `socket` a path that no other daemon uses, in a folder that this user can write to.',
  ],
  'daemon-unreachable': ['configuration', true, 'Start the daemon, or name its socket with --socket.'],
  'daemon-access-denied': ['configuration', false, "Add this user to the socket's group, and log in again."],
  'not-registered': ['registration', true, 'Call register() first, or wait for the registered event.'],
  aborted: ['registration', true, 'Call register() again when the device should be reachable.'],
  internal: ['registration', true, 'This is a fault in ims-ue. Please report it with the cause.'],

  'credentials-invalid': ['sim', false, 'Correct the field that the message names.'],
  'identity-invalid': ['sim', false, 'Check what the SIM holds with `ims-ue sim`.'],
  'mnc-length-unknown': ['sim', false, 'Give the MNC length, 2 or 3, as mncLength or --mnc-length.'],
  'sim-absent': ['sim', true, 'Insert the SIM.'],
  'sim-failure': ['sim', true, 'Check the reader or modem, and try `ims-ue sim`.'],
  'sim-busy': ['sim', true, 'Stop the other program that holds the reader or port, such as ModemManager.'],
  'sim-unsupported': ['sim', false, 'Use a card with a USIM or ISIM, in a reader or a modem that passes APDUs.'],
  'sim-access-denied': ['sim', false, "Allow this user in polkit's rules for pcscd, or add it to the port's group."],
  'pcsc-unavailable': ['sim', true, 'Install and start pcscd, or on Windows the Smart Card service.'],
  'reader-absent': ['sim', true, 'Plug in the reader or modem, and check its name.'],
  'pin-required': ['sim', false, 'Give the PIN: the pin option of openSim, or a terminal or IMS_UE_PIN for ims-ue.'],
  'pin-rejected': ['sim', false, 'Check the PIN before trying another: each wrong one costs a try.'],
  'pin-last-try': ['sim', false, 'If you are sure of the PIN, consent with allowLastPinTry or --allow-last-pin-try.'],
  'pin-blocked': ['sim', false, 'Unblock the SIM with its PUK, in a phone or another tool.'],

  'dns-failure': ['transport', true, 'Check the name and the resolver, or give the address of the P-CSCF.'],
  'no-pcscf': ['transport', false, 'Give a P-CSCF for each flow, with a transport that suits the mechanism.'],
  'no-route': ['transport', true, 'Bring up the IMS bearer, with an address and a route to the P-CSCF.'],
  'address-lost': ['transport', true, 'None if the network changed: the client registers from the new address.'],
  'pcscf-unreachable': ['transport', true, 'Check the P-CSCF address, port and transport, and any firewall.'],
  'connection-lost': ['transport', true, 'If it recurs, look for a firewall or P-CSCF that resets TCP.'],
  'flow-failed': ['transport', true, 'If it recurs, send keep-alives more often, with --keep-alive.'],
  'tls-failure': ['transport', true, 'Check that the port speaks TLS 1.2 or later, and accepts our certificate.'],
  'certificate-untrusted': ['transport', false, "Give the operator's CA with --ca, and check the device's clock."],
  'certificate-mismatch': ['transport', false, 'Name the P-CSCF as its certificate does, or give --server-name.'],
  'websocket-refused': ['transport', true, 'Check the path of the wss URL, and that it serves the sip subprotocol.'],
  'socket-failure': ['transport', true, 'Check the limit on open files and the ports in use.'],
  'malformed-message': ['transport', true, 'Check that the address is a SIP server, and capture what it sends.'],

  'challenge-unusable': ['authentication', false, 'Check how the subscriber is provisioned to authenticate.'],
  'mechanism-not-allowed': [
    'authentication',
    false,
    'If the network is meant to work so, allow that with --mechanism or --algorithm.',
  ],
  'password-rejected': ['authentication', false, 'Check the password, and the private identity that goes with it.'],
  'network-unverified': ['authentication', false, 'Check that the P-CSCF is the right one, and use TLS.'],
  'mac-failure': ['authentication', false, "Check that K and OPc match the network's record for this subscriber."],
  'sync-failure': ['authentication', true, 'Check that the HSS processes AUTS, or reset its SQN for this subscriber.'],
  'challenge-loop': ['authentication', true, 'Check that the private identity and realm match the HSS.'],

  'media-incompatible': ['media', false, "Compare the peer's SDP with the codecs and srtp options."],
  'codec-unavailable': ['media', false, 'Install libopencore-amrnb0, libopencore-amrwb0 and libvo-amrwbenc0.'],
  'dtmf-unavailable': ['media', false, 'Send digits in an answered call that is not on hold.'],
  'audio-invalid': ['media', false, 'Correct the audio file or frame that the message names.'],

  'sec-agree-failed': ['ipsec', false, 'Check that the P-CSCF has IPsec (sec-agree, ipsec-3gpp) turned on.'],
  'no-common-algorithm': ['ipsec', false, "Offer one of the P-CSCF's algorithms, with --alg and --ealg."],
  'nat-unsupported': ['ipsec', false, 'Use a path without NAT, or a mechanism with TLS.'],
  'addon-missing': ['ipsec', false, 'On Linux, install python3, make and g++, then run `npm rebuild ims-ue`.'],
  'ipsec-permission': ['ipsec', false, 'Run with CAP_NET_ADMIN, and for user-space ESP with CAP_NET_RAW too.'],
  'esp-unavailable': ['ipsec', false, "Use --ipsec auto or userspace, or load the kernel's ESP and cipher modules."],
  'tun-unavailable': ['ipsec', false, 'Load the tun module and allow access to /dev/net/tun, or use UDP.'],
  'ipsec-failure': ['ipsec', true, 'Look for conflicting entries with `ip xfrm state` and `ip xfrm policy`.'],
  'protected-timeout': ['ipsec', true, 'Check that ESP (IP protocol 50) passes, with no NAT on the path.'],
  'sa-lost': ['ipsec', true, 'Look for another program that flushes the xfrm tables.'],

  forbidden: ['registration', false, 'Check that the subscriber is provisioned for IMS and the identities match.'],
  'use-proxy': ['registration', true, 'Give the address of another P-CSCF.'],
  'network-failure': ['registration', true, 'Try later or at another P-CSCF, and read networkText.'],
  'request-refused': ['registration', false, 'Read status and networkText, and compare the trace with a working UE.'],
  expired: ['registration', true, 'See the cause, or the earlier notices, for why no refresh succeeded.'],
  deactivated: ['registration', true, 'None if it is rare: the network asked for a new registration.'],
  probation: ['registration', true, 'Wait for the time that the network gave.'],
  rejected: ['registration', false, 'Ask the operator why the subscription was barred, then call register().'],
  unregistered: ['registration', false, 'Find which device removed the binding, then call register().'],
  'registration-contested': [
    'registration',
    true,
    "The modem's own IMS stack is probably registering with the same SIM. Turn it off.",
  ],
  restoration: ['registration', true, 'None: the network lost its S-CSCF and asked for a new registration.'],

  'not-delivered': ['service', false, 'Read status and networkText, and check the address.'],
  'smsc-unknown': ['service', false, "Give the SMS centre's number, as smsc or --smsc."],
  'sms-rejected': ['service', false, 'Look up smsCause in TS 24.011 table 8.4.'],
  'sms-unconfirmed': ['service', false, 'It may have been sent all the same. Check before sending it again.'],
  'call-ended': ['service', false, 'None: one of the users ended it. call.ended says who.'],
  'call-dropped': ['service', true, 'Check the coverage, and that no firewall or NAT stops RTP.'],
  'ussd-failed': ['service', true, 'Check the code, and that the operator has USSD over IMS.'],
} as const satisfies Record<string, Entry>;

export type ErrorCode = keyof typeof ERROR_CATALOGUE;

export interface ErrorDetails {
  hint?: string;
  status?: number;
  networkText?: string;
  retryAfter?: number;
  triesLeft?: number;
  smsCause?: number;
  cause?: unknown;
}

/** Every failure that ims-ue reports. `code` is stable; `message` and `hint` are for people. */
export class ImsError extends Error {
  override readonly name = 'ImsError';
  readonly code: ErrorCode;
  readonly stage: ErrorStage;
  /** Whether trying again can help with nothing changed on this device. */
  readonly retryable: boolean;
  /** What to check next. */
  readonly hint: string;
  /** The SIP status, if a response caused this. */
  readonly status?: number;
  /** The response's Warning and Reason text. */
  readonly networkText?: string;
  /** Seconds for which the network asked to be left alone. */
  readonly retryAfter?: number;
  /** Of the SIM's PIN, if that caused this and the card tells. */
  readonly triesLeft?: number;
  /** The RP cause of a refused SMS. */
  readonly smsCause?: number;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    const [stage, retryable, hint] = ERROR_CATALOGUE[code];
    this.code = code;
    this.stage = stage;
    this.retryable = retryable || details.retryAfter !== undefined;
    this.hint = details.hint ?? hint;
    this.status = details.status;
    this.networkText = details.networkText;
    this.retryAfter = details.retryAfter;
    this.triesLeft = details.triesLeft;
    this.smsCause = details.smsCause;
  }

  toJSON(): Record<string, unknown> {
    const { code, message, stage, retryable, hint, status, networkText, retryAfter, triesLeft, smsCause } = this;
    return { code, message, stage, retryable, hint, status, networkText, retryAfter, triesLeft, smsCause };
  }
}

/** Passes an ImsError through, and gives anything else a code and says what was being done. */
export function toImsError(error: unknown, code: ErrorCode, doing: string): ImsError {
  if (error instanceof ImsError) return error;
  return new ImsError(code, `${doing}: ${error instanceof Error ? error.message : String(error)}`, { cause: error });
}

/** The errno name of a system error, such as `ENOENT`. */
export function errnoOf(error: unknown): string | undefined {
  return error instanceof Error ? (error as NodeJS.ErrnoException).code : undefined;
}

/** Something the application may want to log, which did not stop the operation. */
export interface Notice {
  code:
    | 'mnc-length-assumed'
    | 'isim-blank'
    | 'pcscf-skipped'
    | 'next-mechanism'
    | 'outbound-unavailable'
    | 'flow-lost'
    | 'userspace-esp'
    | 'tcp-unavailable'
    | 'journal-unavailable'
    | 'stale-sas-removed'
    | 'cleanup-failed'
    | 'malformed-message'
    | 'resynchronising'
    | 'binding-not-listed'
    | 'refresh-failed'
    | 'identity-lost'
    | 'subscription-failed'
    | 'publication-failed'
    | 'sms-store-failed'
    | 'sms-record-skipped'
    | 'request-failed'
    | 'call-failed'
    | 'emergency-unregistered';
  message: string;
  error?: ImsError;
}
