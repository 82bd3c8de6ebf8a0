// In one process, because loading the client costs more than most of these tests.
import './hardening/faults.js';
import './hardening/inputs.js';
import './hardening/limits.js';
