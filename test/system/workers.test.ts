import { testWorkers } from './shared/workers.js';

testWorkers('xfrm');
