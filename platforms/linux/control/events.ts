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

  constructor(private readonly device: Device) {
    const { client, sms } = device;
    for (const name of CLIENT_EVENTS) client.on(name, (details: object) => this.publish(name, details));
    sms?.on('message', (message) => this.publish('sms.message', message));
    sms?.on('report', (report) => this.publish('sms.report', report));
  }

  /** A call rings only while somebody could hear of it. Otherwise the caller is told that we are unavailable. */
  subscribe(connection: Connection): void {
    const { calls } = this.device;
    if (this.subscribers.has(connection)) return;
    if (this.subscribers.size === 0) calls?.on('incoming', this.onIncoming);
    this.subscribers.add(connection);
    connection.onClose(() => {
      this.subscribers.delete(connection);
      if (this.subscribers.size === 0) calls?.off('incoming', this.onIncoming);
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

  private readonly onIncoming = (call: Call): void => this.follow(call);

  private publish(name: string, details: object): void {
    for (const connection of this.subscribers) connection.notify(name, details);
  }
}
