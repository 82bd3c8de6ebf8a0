import type { Command } from 'commander';
import { type OutputOptions, show } from './output.js';

interface DaemonFlags extends OutputOptions {
  config: string;
  check?: boolean;
}

const EXAMPLE = `
The least that the file needs:
  version: 1
  sim: at:/dev/ttyUSB2

docs/devices.md sets it up as a service, and docs/daemon.md has every key and the control socket.`;

export function addDaemonCommand(program: Command): void {
  program
    .command('daemon')
    .description('stay registered, and serve status, SMS and calls on a control socket')
    .option('--config <file>', 'in YAML or JSON', '/etc/ims-ue/config.yaml')
    .option('--check', 'check the configuration, and exit')
    .option('--trace', 'show the SIP messages too')
    .option('--json', 'print a JSON line for each event')
    .addHelpText('after', EXAMPLE)
    .action(run);
}

async function run(flags: DaemonFlags): Promise<void> {
  const { config, check, json, trace } = flags;
  const [{ loadDevice }, { runDaemon }] = await Promise.all([
    import('../linux/device.js'),
    import('../linux/daemon.js'),
  ]);
  const device = await loadDevice(config);
  try {
    if (check) show(flags, 'checked', { config }, `${config} is valid`);
    else await runDaemon(device, { json, trace });
  } finally {
    await device.client.close();
  }
}
