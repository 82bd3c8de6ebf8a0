// Passes what happens on to the connections that have subscribed.
import type { Call } from '../../../src/services/call/index.js';
import type { Device } from '../device.js';
import { callStatus } from '../status.js';
import type { Connection } from './connection.js';

const CLIENT_EVENTS = [
  'state',
  'registered',
  'refreshed',
  'updated',
  'deregistered',
  'retrying',
  'failed',
  'notice',
] as const;

export class Events {
  private readonly subscribers = new Set<Connection>();
  private stopListening?: () => void;

  constructor(private readonly device: Device) {
    for (const name of CLIENT_EVENTS) device.client.on(name, (details: object) => this.publish(name, details));
  }

  subscribe(connection: Connection): void {
    if (this.subscribers.has(connection)) return;
    if (this.subscribers.size === 0) this.stopListening = this.listenToServices();
    this.subscribers.add(connection);
    connection.onClose(() => {
      this.subscribers.delete(connection);
      if (this.subscribers.size === 0) this.stopListening?.();
    });
  }

  /** Announces a new call, and all that becomes of it. */
  follow(call: Call): void {
    const changed = (): void => {
      if (call.state !== 'ended') this.publish('call.state', callStatus(call));
    };
    call.on('state', changed).on('hold', changed);
    call.on('earlyMedia', () => this.publish('call.earlyMedia', { id: call.id }));
    call.on('dtmf', (digit) => this.publish('call.dtmf', { id: call.id, digit }));
    void call.ended.then(({ reason, error }) => this.publish('call.ended', { ...callStatus(call), reason, error }));
    changed();
  }

  /** With no listener the services keep what arrives by SMS for the next one, and turn callers away. */
  private listenToServices(): () => void {
    const { sms, calls } = this.device;
    const onMessage = (message: object): void => this.publish('sms.message', message);
    const onReport = (report: object): void => this.publish('sms.report', report);
    const onIncoming = (call: Call): void => this.follow(call);
    sms?.on('message', onMessage).on('report', onReport);
    calls?.on('incoming', onIncoming);
    return () => {
      sms?.off('message', onMessage).off('report', onReport);
      calls?.off('incoming', onIncoming);
    };
  }

  private publish(name: string, details: object): void {
    for (const connection of this.subscribers) connection.notify(name, details);
  }
}
