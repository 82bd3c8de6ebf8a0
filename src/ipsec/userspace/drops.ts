/** The ESP packets that this process has dropped, under the kernel's names for the same in /proc/net/xfrm_stat. */
export const userspaceDrops = {
  XfrmInNoStates: 0,
  XfrmInStateSeqError: 0,
  XfrmInStateProtoError: 0,
  XfrmInStateMismatch: 0,
};
