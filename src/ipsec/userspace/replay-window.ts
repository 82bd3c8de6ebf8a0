const SIZE = 32;

/** RFC 4303 3.4.3 */
export class ReplayWindow {
  private highest = 0;
  /** Bit n is set if `highest - n` has been seen. Sequence number 0 is never sent. */
  private seen = 1;

  isFresh(sequence: number): boolean {
    const age = this.highest - sequence;
    return age < 0 || (age < SIZE && (this.seen & (1 << age)) === 0);
  }

  /** Only for a packet that has proved authentic. */
  record(sequence: number): void {
    const advance = sequence - this.highest;
    if (advance > 0) {
      this.seen = advance < SIZE ? this.seen << advance : 0;
      this.highest = sequence;
    }
    this.seen |= 1 << (this.highest - sequence);
  }
}
