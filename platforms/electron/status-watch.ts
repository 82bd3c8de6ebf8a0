// Tells a page of the registration.
import type { ImsError } from '../../src/base/errors.js';
import type { ImsClient } from '../../src/client/client.js';
import type { ClientEvents } from '../../src/client/events.js';
import type { RegistrationStatus } from './bridge.js';
import type { Emit } from './protocol.js';
import { statusOf } from './views.js';

export class StatusWatch {
  private error?: ImsError;
  private told = '';

  constructor(
    private readonly client: ImsClient,
    private readonly emit: Emit,
  ) {
    client.on('state', this.onState, this).on('refreshed', this.tell, this).on('updated', this.tell, this);
  }

  get status(): RegistrationStatus {
    return statusOf(this.client, this.error);
  }

  close(): void {
    this.client.off('state', this.onState, this).off('refreshed', this.tell, this).off('updated', this.tell, this);
  }

  private onState({ state, reason, error }: Parameters<ClientEvents['state']>[0]): void {
    // The last error stays through the retries that follow it.
    const isPast = state === 'registered' || reason === 'requested';
    this.error = isPast ? undefined : (error ?? this.error);
    this.tell();
  }

  private tell(): void {
    const { status } = this;
    const text = JSON.stringify(status);
    if (text !== this.told) this.emit('status', status);
    this.told = text;
  }
}
