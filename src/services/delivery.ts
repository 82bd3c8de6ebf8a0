import type { ImsError } from '../base/errors.js';
import { refusalError } from '../registration/replies.js';
import type { SipResponse } from '../sip/message.js';

/** A refusal by the far end is no fault of the registration, so it has a code of its own. */
export function deliveryError(response: SipResponse): ImsError {
  return refusalError(response, response.status >= 500 && response.status < 600 ? 'network-failure' : 'not-delivered');
}

export function accepted(response: SipResponse): SipResponse {
  if (response.status >= 300) throw deliveryError(response);
  return response;
}
