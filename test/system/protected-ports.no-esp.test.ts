import { testProtectedPorts } from './shared/protected-ports.js';

testProtectedPorts('userspace');
