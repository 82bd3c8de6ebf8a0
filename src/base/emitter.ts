import { EventEmitter } from 'eventemitter3';

/** A listener's exception is thrown again outside the emitter, as it would be from any other callback. */
export function shielded<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
    return undefined;
  }
}

/** An emitter whose own work a listener cannot break. */
export class SafeEmitter<Events extends EventEmitter.ValidEventTypes> extends EventEmitter<Events> {
  /** Whether there was a listener, and none threw. */
  override emit<Name extends EventEmitter.EventNames<Events>>(
    name: Name,
    ...args: EventEmitter.EventArgs<Events, Name>
  ): boolean {
    return shielded(() => super.emit(name, ...args)) ?? false;
  }
}
