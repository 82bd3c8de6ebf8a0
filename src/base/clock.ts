export interface Timer {
  cancel(): void;
}

/** Time in milliseconds. It runs on through a suspend and ignores steps of the calendar clock. */
export interface Clock {
  now(): number;
  /** The calendar, for time stamps only. */
  date(): Date;
  after(milliseconds: number, action: () => void): Timer;
}
