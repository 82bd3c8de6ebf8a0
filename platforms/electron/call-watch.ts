// Tells a page of calls and their changes.
import { ImsError } from '../../src/base/errors.js';
import type { Call, Calls } from '../../src/services/call/index.js';
import type { CallInfo } from './bridge.js';
import type { Emit } from './protocol.js';
import { callOf } from './views.js';

export class CallWatch {
  private readonly followed = new Map<Call, { hasEarlyMedia: boolean; stop(): void }>();
  private isClosed = false;

  constructor(
    private readonly calls: Calls,
    private readonly emit: Emit,
  ) {
    calls.on('incoming', this.announce, this);
  }

  list(): CallInfo[] {
    return this.live().map((call) => this.follow(call));
  }

  async dial(to: string): Promise<CallInfo> {
    return this.announce(await this.calls.dial(to));
  }

  get(id: string): Call {
    const call = this.live().find((each) => each.id === id);
    if (!call) throw new ImsError('invalid-state', 'There is no such call', { hint: 'It may have just ended.' });
    this.follow(call);
    return call;
  }

  close(): void {
    this.isClosed = true;
    this.calls.off('incoming', this.announce, this);
    for (const { stop } of [...this.followed.values()]) stop();
  }

  private live(): Call[] {
    return [...this.calls.all].filter(({ state }) => state !== 'ended');
  }

  private announce(call: Call): CallInfo {
    const info = this.follow(call);
    this.emit('call', info);
    return info;
  }

  private follow(call: Call): CallInfo {
    if (!this.followed.has(call) && !this.isClosed) this.listenTo(call);
    return callOf(call, this.followed.get(call)?.hasEarlyMedia ?? false);
  }

  private listenTo(call: Call): void {
    // The end is told once, with its reason.
    const onChange = (): void => void (call.state !== 'ended' && this.announce(call));
    const onEarlyMedia = (): void => {
      entry.hasEarlyMedia = true;
      onChange();
    };
    const onDtmf = (digit: string): void => this.emit('dtmf', { id: call.id, digit });
    const stop = (): void => {
      call.off('state', onChange).off('hold', onChange).off('earlyMedia', onEarlyMedia).off('dtmf', onDtmf);
      this.followed.delete(call);
    };
    const entry = { hasEarlyMedia: false, stop };
    call.on('state', onChange).on('hold', onChange).on('earlyMedia', onEarlyMedia).on('dtmf', onDtmf);
    this.followed.set(call, entry);
    void call.ended.then((end) => {
      if (!this.isClosed) this.emit('call', callOf(call, entry.hasEarlyMedia, end));
      stop();
    });
  }
}
