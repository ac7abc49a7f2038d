import { testNext } from './next-versions.js';

// The oldest that the peer range admits. Its middleware has no Node.js runtime, and so no `protect`.
testNext('15.1.0', { dropsEncoding: false });
