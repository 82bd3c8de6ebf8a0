export { type AdapterUnderTest, type ContractCheck, simAdapterContract } from './adapter-contract.js';
export type { LabFault } from './faults.js';
export type { LabSubscriber } from './hss.js';
export { Lab } from './lab.js';
export { VirtualModem, type VirtualModemOptions } from './modem/virtual-modem.js';
export type { LabOptions } from './options.js';
export { VirtualCard, type VirtualCardOptions } from './uicc/virtual-card.js';
export { VirtualReader } from './uicc/virtual-reader.js';
