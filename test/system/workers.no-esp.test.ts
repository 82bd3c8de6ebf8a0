import { testWorkers } from './shared/workers.js';

testWorkers('userspace');
