const SIZE = 128;

/** Which of the latest packet indices have been seen. */
export class ReplayList {
  highest = -1;
  /** Each index has one slot, which a later index takes over. */
  private readonly slots = new Float64Array(SIZE).fill(-1);

  has(index: number): boolean {
    return this.slots[index % SIZE] === index;
  }

  isTooOld(index: number): boolean {
    return index < 0 || index <= this.highest - SIZE;
  }

  add(index: number): void {
    this.slots[index % SIZE] = index;
    this.highest = Math.max(this.highest, index);
  }
}
