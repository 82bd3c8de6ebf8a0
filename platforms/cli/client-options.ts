import { type Command, InvalidArgumentError, Option } from 'commander';
import type { IpsecOptions } from '../../src/client/options.js';
import { ENCRYPTION_ALGORITHMS, INTEGRITY_ALGORITHMS } from '../../src/ipsec/algorithms.js';

export interface SecurityFlags {
  transport: 'udp' | 'tcp';
  ipsec: IpsecOptions['backend'];
  alg?: IpsecOptions['alg'];
  ealg?: IpsecOptions['ealg'];
}

/** For a flag that may be repeated or hold a comma-separated list. */
export function collectList(value: string, previous: string[] = []): string[] {
  return [...previous, ...value.split(',').map((item) => item.trim())];
}

export function wholeNumber(value: string): number {
  if (!/^\d+$/.test(value)) throw new InvalidArgumentError('It must be a whole number.');
  return Number(value);
}

export function addSecurityOptions(command: Command): Command {
  const backends = ['auto', 'xfrm', 'userspace'];
  return command
    .addOption(
      new Option('--transport <name>', 'large requests go by TCP in any case').choices(['udp', 'tcp']).default('udp'),
    )
    .addOption(
      new Option('--ipsec <backend>', "the kernel's ESP, or ESP in user space").choices(backends).default('auto'),
    )
    .option(
      '--alg <names>',
      `integrity algorithms to offer (default: the first): ${INTEGRITY_ALGORITHMS.join(', ')}`,
      collectList,
    )
    .option(
      '--ealg <names>',
      `ciphers to offer (default: aes-cbc and null): ${ENCRYPTION_ALGORITHMS.join(', ')}`,
      collectList,
    );
}

export function ipsecFromFlags({ ipsec: backend, alg, ealg }: SecurityFlags): IpsecOptions {
  return { backend, alg, ealg };
}
