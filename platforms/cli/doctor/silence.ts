// ESP drops a bad packet without a word (RFC 4303 3.4), so only counters can tell why nothing was heard.
import { readFileSync } from 'node:fs';
import { userspaceDrops } from '../../../src/ipsec/userspace/drops.js';
import type { Result } from '../results.js';

export interface Snapshot {
  backend: string;
  /** Undefined on a kernel that keeps none. */
  counters?: Readonly<Record<string, number>>;
}

/** The most telling first. */
const CAUSES = [
  {
    code: 'wrong-keys',
    counters: /^XfrmInStateProtoError$/,
    detail: 'ESP came back with our SPI and failed its integrity check, so the keys differ',
    fix: 'The SIM is right, but the P-CSCF expands its keys another way. Try another --alg and --ealg, or --akav2-keys.',
  },
  {
    code: 'wrong-ports',
    counters: /^XfrmInStateM(ismatch|odeError)$/,
    detail: 'ESP came back, but its ports, addresses or mode are not those of its SA',
    fix: "Compare the P-CSCF's SAs with Security-Client and Security-Server, in --report. Behind a NAT, give --nat.",
  },
  {
    code: 'wrong-spi',
    counters: /^XfrmInNoStates$/,
    detail: 'ESP came back with an SPI that we did not offer',
    fix: 'The P-CSCF may hold the SAs of an earlier registration from this address. Clear them, or let them expire.',
  },
  {
    code: 'replayed',
    counters: /^XfrmInStateSeqError$/,
    detail: 'ESP came back with sequence numbers that were already used',
    fix: 'Look for a link that duplicates packets, or a P-CSCF that installs its SAs twice.',
  },
  {
    code: 'unprotected-answer',
    counters: /^XfrmIn(TmplMismatch|NoPols|PolBlock)$/,
    detail: 'Packets came to a protected port in clear text or on the wrong SA',
    fix: "Check the P-CSCF's outbound policies, with `ip xfrm policy` on its host.",
  },
  {
    code: 'not-sent',
    counters: /^XfrmOut/,
    detail: 'This kernel did not send our packets',
    fix: 'Look for conflicting entries with `ip xfrm state` and `ip xfrm policy`, or use --ipsec userspace.',
  },
];

const NO_ANSWER = {
  code: 'no-answer',
  detail: 'No ESP came back at all, so ours was lost on the way or dropped by the P-CSCF',
  fix:
    'Let IP protocol 50 through every firewall, and UDP 4500 behind a NAT. If it does reach the P-CSCF, ' +
    'a rising XfrmInStateProtoError in /proc/net/xfrm_stat on that host means that the keys differ.',
};

const NO_COUNTERS = {
  code: 'no-counters',
  detail: 'This kernel keeps no count of what it drops',
  fix: 'Run again with --ipsec userspace, which does, or build the kernel with CONFIG_XFRM_STATISTICS.',
};

export function readCounters(backend: string): Snapshot {
  if (backend === 'userspace') return { backend, counters: { ...userspaceDrops } };
  try {
    const rows = [...readFileSync('/proc/net/xfrm_stat', 'utf8').matchAll(/^(\w+)\s+(\d+)/gm)];
    return { backend, counters: Object.fromEntries(rows.map(([, name, count]) => [name, Number(count)])) };
  } catch {
    return { backend };
  }
}

export function explainSilence({ counters: before }: Snapshot, { counters: after }: Snapshot): Result {
  const finding = { name: 'ESP counters', status: 'failed' } as const;
  if (!before || !after) return { ...finding, ...NO_COUNTERS };
  const risen = Object.entries(after)
    .map(([name, count]) => ({ name, rise: count - (before[name] ?? 0) }))
    .filter(({ rise }) => rise > 0);
  const { code, detail, fix } =
    CAUSES.find(({ counters }) => risen.some(({ name }) => counters.test(name))) ?? NO_ANSWER;
  const evidence = risen.map(({ name, rise }) => `${name} +${rise}`).join(', ') || 'no counter rose';
  return { ...finding, code, fix, detail: `${detail} (${evidence})` };
}
