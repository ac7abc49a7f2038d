import { testNext } from './next-versions.js';

// The newest 15, which runs the manual's middleware.ts.
testNext('15', { guard: 'middleware', limit: 'middlewareClientMaxBodySize' });
