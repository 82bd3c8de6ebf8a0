import type { RequestDraft, SipResponse } from '../sip/message.js';
import type { Transport } from '../transport/network.js';

/** How the S-CSCF reaches one UE through a P-CSCF. */
export interface Link {
  readonly impi: string;
  /** The P-CSCF's own, for Path and Record-Route. */
  readonly uri: string;
  /** True while the S-CSCF handles a REGISTER from this UE. */
  isRegistering: boolean;
  send(request: RequestDraft, transport?: Transport): Promise<SipResponse>;
  /** Its last binding has gone. */
  retire(): void;
}
