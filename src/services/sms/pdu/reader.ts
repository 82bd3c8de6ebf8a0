import { ImsError } from '../../../base/errors.js';

export function malformedSms(problem: string): ImsError {
  return new ImsError('malformed-message', `Malformed SMS: ${problem}`);
}

/** Reads a PDU from the front, and never past its end. */
export class Reader {
  private at = 0;

  constructor(private readonly pdu: Buffer) {}

  bytes(count: number): Buffer {
    if (this.at + count > this.pdu.length) throw malformedSms('it is cut short');
    this.at += count;
    return this.pdu.subarray(this.at - count, this.at);
  }

  byte(): number {
    return this.bytes(1).readUInt8();
  }

  lengthPrefixed(): Buffer {
    return this.bytes(this.byte());
  }
}

export function withLength(bytes: Buffer): Buffer {
  return Buffer.concat([Buffer.of(bytes.length), bytes]);
}
