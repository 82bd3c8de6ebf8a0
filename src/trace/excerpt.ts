/** The first and the last items of a list that may grow for weeks. */
export class Excerpt<T> {
  readonly first: T[] = [];
  readonly last: T[] = [];
  /** How many lay between them. */
  omitted = 0;

  constructor(private readonly atEachEnd: number) {}

  get count(): number {
    return this.first.length + this.omitted + this.last.length;
  }

  get kept(): T[] {
    return [...this.first, ...this.last];
  }

  add(item: T): void {
    (this.first.length < this.atEachEnd ? this.first : this.last).push(item);
    if (this.last.length <= this.atEachEnd) return;
    this.last.shift();
    this.omitted++;
  }
}
