// What is used of the smartcard package. Its own types come only with a build, which needs libpcsclite-dev.

export interface PcscBinding {
  Context: new () => Context;
  SCARD_STATE_PRESENT: number;
  SCARD_STATE_MUTE: number;
  SCARD_SHARE_EXCLUSIVE: number;
  SCARD_PROTOCOL_T0: number;
  SCARD_PROTOCOL_T1: number;
  SCARD_LEAVE_CARD: number;
}

export interface Context {
  listReaders(): Reader[];
  waitForChange(readers: Reader[], milliseconds: number): Promise<unknown>;
  close(): void;
}

export interface Reader {
  readonly name: string;
  readonly state: number;
  connect(shareMode: number, protocols: number): Promise<Connection>;
}

export interface Connection {
  readonly protocol: number;
  transmit(apdu: Buffer): Promise<Buffer>;
  disconnect(disposition: number): void;
}
