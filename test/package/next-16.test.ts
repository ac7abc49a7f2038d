import { testNext } from './next-versions.js';

// The newest that the peer range admits.
testNext('16', { guard: 'proxy', limit: 'proxyClientMaxBodySize', hasIo: true });
