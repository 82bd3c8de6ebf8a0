// dnsmasq as the DNS and DHCP server, BusyBox's udhcpc as the system's DHCP client.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { DOMAIN } from '../support/fixtures.js';
import { assertNothingLeft, createHosts, IPV4, IPV6, newClient, startLab, until } from '../support/hosts.js';

const ZONE = [
  `naptr-record=${DOMAIN},10,10,s,SIPS+D2T,,_sips._tcp.ims.test`,
  `naptr-record=${DOMAIN},20,10,s,SIP+D2T,,_sip._tcp.ims.test`,
  `naptr-record=${DOMAIN},30,10,s,SIP+D2U,,_sip._udp.ims.test`,
  'srv-host=_sips._tcp.ims.test,v4.ims.test,5061,1,1',
  'srv-host=_sip._tcp.ims.test,v4.ims.test,5060,20,1',
  'srv-host=_sip._tcp.ims.test,v4.ims.test,5999,10,1',
  'srv-host=_sip._udp.ims.test,v6.ims.test,5060,1,1',
  `host-record=v4.ims.test,${IPV4.pcscf}`,
  `host-record=v6.ims.test,${IPV6.pcscf}`,
];

async function startDnsmasq(hosts, sipServers) {
  const dhcp = [
    'dhcp-range=192.0.2.50,192.0.2.60',
    'no-ping',
    'leasefile-ro',
    `dhcp-option=option:sip-server,${sipServers}`,
  ];
  const alone = ['no-daemon', 'conf-file=/dev/null', 'no-resolv', 'no-hosts', 'local=/#/'];
  const dnsmasq = hosts.core.start(
    'dnsmasq',
    [...alone, ...ZONE, ...dhcp].map((setting) => `--${setting}`),
  );
  await until(() => dnsmasq.stderr.includes('started') || assert.equal(dnsmasq.status, undefined, dnsmasq.stderr));
  return dnsmasq;
}

/** Option 120 as udhcpc hands it to its script, which here changes nothing. */
async function leasedOption(hosts) {
  const script = join(hosts.folder, 'udhcpc-script');
  writeFileSync(script, '#!/bin/sh\n[ "$1" != bound ] || echo "option=$sipsrv$opt120"\n', { mode: 0o755 });
  const flags = ['-i', 'ue0', '-f', '-q', '-n', '-O', '120', '-s', script];
  const { stdout, stderr } = await hosts.start('busybox', ['udhcpc', ...flags]).done;
  return /option=(.+)/.exec(stdout)?.[1] ?? assert.fail(stderr);
}

test('discovery', async (t) => {
  const hosts = await createHosts(t);
  const lab = await startLab(hosts, { mechanisms: ['aka-ipsec', 'aka-tls', 'giba'] });
  const resolvers = [IPV4.pcscf];
  const found = async (options) => {
    const { client } = await newClient(hosts, { pcscf: undefined, resolvers, ...options });
    const { transport, pcscf } = await client.register().finally(() => client.close());
    return `${transport} ${pcscf}`;
  };
  const dnsmasq = await startDnsmasq(hosts, 'v6.ims.test,v4.ims.test');

  await t.test('NAPTR, SRV, A and AAAA from the home domain, past a server that is down', async () => {
    assert.equal(await found({}), `tcp ${IPV4.pcscf}:5060`);
    assert.equal(await found({ transport: 'udp' }), `udp [${IPV6.pcscf}]:5060`);
    assert.equal(await found({ pcscf: 'ims.test' }), `udp [${IPV6.pcscf}]:5060`);
    assert.equal(await found({ mechanisms: 'aka-tls', tls: { verify: false } }), `tls ${IPV4.pcscf}:5061`);
  });

  await t.test('the certificate must have the name that the search began with', async () => {
    const tls = { ca: await lab.certificate() };
    await assert.rejects(found({ mechanisms: 'aka-tls', tls }), {
      code: 'certificate-mismatch',
      message: new RegExp(`not for ${DOMAIN}`),
    });
  });

  await t.test('no such name, and a resolver that is not there', async () => {
    await assert.rejects(found({ pcscf: 'none.ims.test' }), { code: 'dns-failure', message: /none.ims.test/ });
    await assert.rejects(found({ resolvers: [`${IPV4.pcscf}:5353`] }), { code: 'dns-failure' });
    assertNothingLeft();
  });

  await t.test('DHCP option 120 with names, on the command line, and an emergency registration', async () => {
    const flags = ['--dhcp', `120=${await leasedOption(hosts)}`, '--resolver', IPV4.pcscf, '--emergency', '--once'];
    const { status, stderr, events } = await hosts.register(...flags).done;
    assert.equal(status, 0, stderr);
    assert.deepEqual(
      events()
        .filter(({ event }) => event === 'registered')
        .map(({ pcscf, emergency }) => [pcscf, emergency]),
      [undefined, true].map((emergency) => [`[${IPV6.pcscf}]:5060`, emergency]),
    );
  });

  await t.test('DHCP option 120 with addresses', async () => {
    dnsmasq.child.kill();
    await dnsmasq.done;
    await startDnsmasq(hosts, IPV4.pcscf);
    assert.equal(await found({ dhcp: { 120: await leasedOption(hosts) } }), `udp ${IPV4.pcscf}:5060`);
  });
});
