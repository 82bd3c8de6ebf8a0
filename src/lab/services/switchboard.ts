import { SMS_TYPE } from '../../services/media-types.js';
import { bodyOfType } from '../../sip/multipart.js';
import { parseSipUri } from '../../sip/uri.js';
import type { Originating, ServiceHost } from './directory.js';
import { Echo } from './echo.js';
import { forward } from './proxy.js';
import { SmsCentre } from './sms-centre.js';
import { UssdServer } from './ussd-server.js';

/** Hands each request to one of the lab's servers, or to another subscriber. */
export class Switchboard {
  readonly sms: SmsCentre;
  readonly ussd: UssdServer;
  private readonly echo: Echo;

  constructor(private readonly host: ServiceHost) {
    this.sms = new SmsCentre(host);
    this.ussd = new UssdServer(host);
    this.echo = new Echo(host);
  }

  receive(incoming: Originating): void {
    const { request, respond } = incoming;
    const sms = request.method === 'MESSAGE' ? bodyOfType(request, SMS_TYPE) : undefined;
    if (sms) this.sms.receive(incoming, sms);
    else if (request.method === 'PUBLISH') respond({ status: 489 });
    else if (this.echo.receive(incoming)) return;
    else if (request.method === 'OPTIONS' && !parseSipUri(request.uri)?.user) respond({ status: 200 });
    else if (!this.ussd.receive(incoming)) void forward(incoming, this.host.directory);
  }

  close(): void {
    this.sms.close();
    this.ussd.close();
    this.echo.close();
  }
}
