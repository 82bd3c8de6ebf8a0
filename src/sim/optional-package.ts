import { createRequire } from 'node:module';
import { errnoOf, ImsError } from '../base/errors.js';

const PACKAGES = {
  smartcard: {
    purpose: 'A card reader',
    buildNeeds: 'On Debian it builds with libpcsclite-dev, python3, make and g++.',
  },
  serialport: { purpose: 'A modem', buildNeeds: 'Where it has no ready binary it builds with python3, make and g++.' },
};

/** Loads an optional peer. The name is not a literal here, so that bundlers do not insist on finding it. */
export function requireOptional<Module>(name: keyof typeof PACKAGES): Module {
  try {
    return createRequire(import.meta.url)(name) as Module;
  } catch (cause) {
    const { purpose, buildNeeds } = PACKAGES[name];
    const isAbsent = errnoOf(cause) === 'MODULE_NOT_FOUND';
    const [problem, verb] = isAbsent ? ['is not installed', 'install'] : ['does not load', 'rebuild'];
    const message = `${purpose} needs the package ${name}, which ${problem}: run \`npm ${verb} ${name}\``;
    throw new ImsError('package-missing', message, { hint: `Install it beside ims-ue. ${buildNeeds}`, cause });
  }
}
