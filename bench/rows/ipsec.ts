import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ImsClient, openSim, type SecurityChange, type SimAdapter } from '../../src/index.js';
import { kernelSaCount, PCSCF, startCore, UE } from '../support/core.js';
import { inTurns, report } from '../support/figure.js';
import { ip, temporaryFolder } from '../support/processes.js';
import { subscriber } from '../support/subscribers.js';

function assertOneSet(): void {
  assert.deepEqual([kernelSaCount(), ip('xfrm policy').match(/^\s+dir /gm)?.length], [4, 4]);
}

/** The four SAs and four policies of a set, as `ip` takes them, with throwaway keys. */
function batchFor({ ue, pcscf }: SecurityChange): string {
  const key = (bytes: number): string => `0x${randomBytes(bytes).toString('hex')}`;
  const transforms = `auth-trunc hmac(sha1) ${key(20)} 96 enc cbc(aes) ${key(16)}`;
  const entries = (direction: 'in' | 'out', own: number, peer: number, spi: number): string => {
    const [hosts, ports] =
      direction === 'out'
        ? [`src ${UE} dst ${PCSCF}`, `sport ${own} dport ${peer}`]
        : [`src ${PCSCF} dst ${UE}`, `sport ${peer} dport ${own}`];
    const [esp, limit] = [`proto esp reqid ${own} mode transport`, 'limit time-hard 240'];
    const state = `${hosts} proto esp spi ${spi} reqid ${own} mode transport replay-window 32 ${transforms}`;
    return `xfrm state add ${state} sel ${hosts} ${ports} ${limit}\nxfrm policy add ${hosts} ${ports} dir ${direction} ${limit} tmpl ${esp}\n`;
  };
  return [
    entries('out', ue.portC, pcscf.portS, pcscf.spiS),
    entries('in', ue.portC, pcscf.portS, ue.spiC),
    entries('in', ue.portS, pcscf.portC, ue.spiS),
    entries('out', ue.portS, pcscf.portC, pcscf.spiC),
  ].join('');
}

await startCore(1);
const stateDirectory = temporaryFolder();
const batch = join(stateDirectory, 'batch');
const card = await openSim(subscriber(), { stateDirectory });
let answeredAt = 0;
const sim: SimAdapter = {
  readProfile: () => card.readProfile(),
  authenticate: (challenge) => card.authenticate(challenge).finally(() => (answeredAt = performance.now())),
};

const { ours, peer } = await inTurns(41, {
  async ours() {
    const ipsec = { backend: 'xfrm', alg: 'hmac-sha-1-96', ealg: 'aes-cbc' } as const;
    const client = new ImsClient({ sim, pcscf: PCSCF, ipsec, stateDirectory });
    let taken: number | undefined;
    client.on('sip', (message) => {
      if (message.protected) taken ??= performance.now() - answeredAt;
    });
    client.on('security', (set) => set.state === 'established' && writeFileSync(batch, batchFor(set)));
    await client.register();
    assertOneSet();
    await client.close();
    return taken ?? Number.NaN;
  },
  peer() {
    const before = performance.now();
    execFileSync('ip', ['-batch', batch]);
    const taken = performance.now() - before;
    assertOneSet();
    ip('xfrm state flush');
    ip('xfrm policy flush');
    return taken;
  },
});
const detail = `${ours.toFixed(2)} ms; ip -batch ${peer.toFixed(2)} ms (kernel: ${process.env.TEST_KERNEL})`;
report({ name: 'ipsec', value: ours / peer, target: 0.25, detail });
