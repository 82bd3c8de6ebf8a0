// Country codes whose public networks have MNCs of one length (ITU-T E.212). 001 is the test network.
// Left out because they use both: 338, 350, 374, 405, 441, 467, 502, 710, 714, 738 and 999.
const THREE_DIGITS = '302 310-316 330 334 342 344 346 348 352 354 356 358 360 365 366 376 708 722 732 750';
const TWO_DIGITS =
  '001 202-297 308 340 362-364 368 370 372 400-402 404 410-440 450-466 470 472 505-555 602-659 ' +
  '702 704 706 712 716 724 730 734 736 740-748 901 902';

function lists(ranges: string, mcc: string): boolean {
  return ranges.split(' ').some((range) => range.slice(0, 3) <= mcc && mcc <= range.slice(-3));
}

export function mncLengthOf(mcc: string): 2 | 3 | undefined {
  if (lists(THREE_DIGITS, mcc)) return 3;
  return lists(TWO_DIGITS, mcc) ? 2 : undefined;
}
