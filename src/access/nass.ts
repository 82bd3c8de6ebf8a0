import { openingAuthorization } from '../auth/digest.js';
import type { Header } from '../sip/headers.js';
import { OneFlowAccess } from './one-flow.js';

/** NASS-IMS bundled authentication: the line vouches for the user, whom the REGISTER only names (TS 24.229 5.1.1.2.5). */
export class Nass extends OneFlowAccess {
  protected override registerHeaders(): Header[] {
    return [['Authorization', openingAuthorization(this.context.user)]];
  }
}
