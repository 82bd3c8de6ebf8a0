export type { LabFault } from './faults.js';
export type { LabSubscriber } from './hss.js';
export { Lab, type LabOptions } from './lab.js';
