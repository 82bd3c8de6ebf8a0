import { testHostChanges } from './shared/host-changes.js';

testHostChanges('userspace');
