import type { Timer } from '../../base/clock.js';
import { toImsError } from '../../base/errors.js';
import type { EmergencyOptions, ImsClient } from '../../client/client.js';
import type { Service, ServiceLink } from '../../client/services.js';
import type { Line } from '../../registration/line.js';

/** The emerg-reg timer (TS 24.229 table 7.8.1). */
const PATIENCE = 10_000;
const REFRESH_CHECK = 10_000;

/** The emergency registration, made when it is first needed. It then stays until it expires, for a call back. */
export class EmergencyLine {
  private sos?: { client: ImsClient; link: ServiceLink };

  private readonly lines = new WeakSet<Line>();

  constructor(
    private readonly normal: { client: ImsClient; link: ServiceLink },
    private readonly service: Service,
    private readonly bearer?: EmergencyOptions,
  ) {}

  /** If that registration fails or is slow, the normal one is better than nothing (5.1.6.8.4). */
  async get(): Promise<Line> {
    const { client, link } = this.normal;
    const slow = new AbortController();
    const limit = link.clock.after(PATIENCE, () => client.state === 'registered' && slow.abort());
    try {
      if (!this.sos || this.sos.client.state === 'closed') {
        const sos = client.emergency(this.bearer);
        sos.on('sip', (message) => client.emit('sip', message)).on('notice', link.notify);
        this.sos = { client: sos, link: sos.use({ ...this.service, lineUp: (line) => void this.lines.add(line) }) };
      }
      await this.sos.client.register({ signal: slow.signal });
      return await this.sos.link.line();
    } catch (cause) {
      if (client.state !== 'registered') throw cause;
      const error = toImsError(cause, 'internal', 'Registering for an emergency');
      link.notify({
        code: 'emergency-unregistered',
        message: `${error.message}. The call uses the normal registration`,
        error,
      });
      return link.line();
    } finally {
      limit.cancel();
    }
  }

  /** 5.1.6.4: it is refreshed only for a call. Before half time that does nothing. Returns how to stop. */
  keepUp(): () => void {
    let timer: Timer;
    const check = (): void => {
      // A failure is told by a notice.
      this.sos?.client.refresh().catch(() => {});
      timer = this.normal.link.clock.after(REFRESH_CHECK, check);
    };
    check();
    return () => timer.cancel();
  }

  carries(line: Line): boolean {
    return this.lines.has(line);
  }

  async close(): Promise<void> {
    await this.sos?.client.close();
  }
}
