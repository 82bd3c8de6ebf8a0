import { ImsError } from '../../src/base/errors.js';

/** Throws unless the error is a deliberate refusal. A slip that was caught and given a code is still a slip. */
export function expectRefusal(error) {
  if (!(error instanceof ImsError) || error.code === 'internal') throw error;
  if ([TypeError, RangeError, ReferenceError].some((kind) => error.cause instanceof kind)) throw error;
}
