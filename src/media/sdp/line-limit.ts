/** Some of sdp-transform's patterns backtrack within a line, so it is never given a longer one. */
export const LONGEST_SDP_LINE = 4096;

export function hasLongLine(sdp: string): boolean {
  return withoutLongLines(sdp).length < sdp.length;
}

export function withoutLongLines(sdp: string): string {
  return sdp.replace(/[^\r\n]+/g, (line) => (line.length > LONGEST_SDP_LINE ? '' : line));
}
