export interface Encoder {
  /** Takes 20 ms. Only AMR has a `mode`. */
  encode(samples: Int16Array, mode: number): Buffer;
}

export interface Decoder {
  decode(data: Buffer): Int16Array;
  /** Stands in for so many samples that did not arrive. */
  conceal(count: number): Int16Array;
}
