// What a page sees. Only plain data crosses, so that it survives both IPC and the context bridge.
import type { ErrorCode } from '../../src/base/errors.js';
import type { ClientState, Registration } from '../../src/client/events.js';
import type { MediaStatistics } from '../../src/media/types.js';
import type { Party } from '../../src/registration/addressing.js';
import type { Call } from '../../src/services/call/index.js';
import type { ReceivedSms, SentSms, SmsReport } from '../../src/services/sms/index.js';

/** An `ImsError` without its cause and stack. It is not an `Error`, since the context bridge keeps only the message of one. */
export interface Failure {
  code: ErrorCode;
  message: string;
  hint: string;
  retryable: boolean;
  status?: number;
  networkText?: string;
  triesLeft?: number;
  smsCause?: number;
}

export interface RegistrationStatus {
  state: ClientState;
  /** While it is registered. */
  registration?: Pick<Registration, 'identities' | 'expires' | 'mechanism' | 'transport' | 'pcscf'>;
  /** Why it is not. */
  error?: Failure;
}

export interface CallInfo {
  id: string;
  direction: Call['direction'];
  remote: Party;
  state: Call['state'];
  isHeld: boolean;
  isHeldByRemote: boolean;
  /** The network plays tones or an announcement before the answer. */
  hasEarlyMedia: boolean;
  codec?: string;
  /** Once the state is `ended`. */
  end?: { reason: string; error?: Failure };
}

/** Mono samples, at the `sampleRate` of the main process's `Calls`. */
export interface CallAudio {
  /** Up to 9600 at once. What comes faster than it can be sent is dropped. */
  send(samples: Int16Array): void;
  close(): void;
}

export interface BridgeEvents {
  status: RegistrationStatus;
  sms: ReceivedSms;
  smsReport: SmsReport;
  /** A call began or changed. */
  call: CallInfo;
  dtmf: { id: string; digit: string };
}

/** Each rejects with a `Failure`. */
export interface BridgeRequests {
  status(): Promise<RegistrationStatus>;
  /** As `client.register({ retry: true })`. */
  register(): Promise<void>;
  deregister(): Promise<void>;
  sendSms(to: string, text: string, options?: { statusReport?: boolean }): Promise<SentSms>;
  inbox(): Promise<ReceivedSms[]>;
  removeSms(id: string): Promise<boolean>;
  /** Those that have not ended. */
  calls(): Promise<CallInfo[]>;
  dial(to: string): Promise<CallInfo>;
  answer(id: string): Promise<void>;
  /** It also declines. */
  hangUp(id: string): Promise<void>;
  hold(id: string): Promise<void>;
  resume(id: string): Promise<void>;
  sendDtmf(id: string, digits: string): Promise<void>;
  transfer(id: string, to: string): Promise<void>;
  statistics(id: string): Promise<MediaStatistics | undefined>;
}

/** `window.ims` */
export interface ImsBridge extends BridgeRequests {
  /** Returns how to stop listening. */
  on<Name extends keyof BridgeEvents>(name: Name, listener: (details: BridgeEvents[Name]) => void): () => void;
  /** Gives this page a call's audio, until `close()`, the end of the call or the end of the page. */
  openAudio(id: string, onSamples: (samples: Int16Array) => void): Promise<CallAudio>;
}
