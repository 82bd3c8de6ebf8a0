import type { SecurityChange } from '../access/mechanism.js';
import type { MechanismName } from '../access/mechanisms.js';
import type { ImsError, Notice } from '../base/errors.js';
import type { Reason, StateName } from '../registration/machine/types.js';
import type { TracedMessage } from '../trace/trace.js';
import type { Transport } from '../transport/network.js';

export type ClientState = StateName;

export interface Registration {
  /** Seconds that the network last granted. */
  expires: number;
  /** The public identities that can be used, the default first. */
  identities: string[];
  serviceRoute: string[];
  publicGruu?: string;
  temporaryGruu?: string;
  /** `address:port` */
  pcscf: string;
  localAddress: string;
  /** The NAT's, if there is one. */
  publicAddress?: string;
  mechanism: MechanismName;
  transport: Transport;
  /** The flows that the network holds by RFC 5626. */
  flows: { regId: number; pcscf: string }[];
}

// A test keeps the table in docs/api.md equal to this one.
export interface ClientEvents {
  state: (change: { state: ClientState; previous: ClientState; reason: Reason; error?: ImsError }) => void;
  registered: (registration: Registration) => void;
  refreshed: (registration: Registration) => void;
  /** Its identities, GRUUs or expiry changed other than by a refresh. */
  updated: (registration: Registration) => void;
  /** `confirmed` is whether the network is known to have removed the binding. */
  deregistered: (end: { reason: Reason; confirmed: boolean; error?: ImsError }) => void;
  /** An initial registration follows in `delay` seconds. */
  retrying: (retry: { delay: number; error: ImsError }) => void;
  /** The client has stopped trying. */
  failed: (failure: { error: ImsError }) => void;
  notice: (notice: Notice) => void;
  security: (change: SecurityChange) => void;
  sip: (message: TracedMessage) => void;
}
