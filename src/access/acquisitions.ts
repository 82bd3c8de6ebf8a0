import { ImsError } from '../base/errors.js';

export function closedError(): ImsError {
  return new ImsError('aborted', 'The registration attempt was given up');
}

/** Runs the steps that take sockets or SAs, such that closing waits for them and none starts afterwards. */
export class Acquisitions {
  private last: Promise<unknown> = Promise.resolve();
  private closed = false;

  async run<T>(step: () => Promise<T>): Promise<T> {
    if (this.closed) throw closedError();
    const result = step();
    this.last = result.catch(() => {});
    return result;
  }

  async close(): Promise<void> {
    this.closed = true;
    await this.last;
  }
}
