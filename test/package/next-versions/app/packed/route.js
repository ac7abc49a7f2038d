import { gzipSync } from 'node:zlib';

export const GET = () => new Response(gzipSync('text'), { headers: { 'content-encoding': 'gzip' } });
