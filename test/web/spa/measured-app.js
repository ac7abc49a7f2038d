import { createServer } from 'node:http';
import { createAuth } from 'lanyard-oidc';
import { lanyard } from 'lanyard-oidc/node';

/** An app that answers any path of its own with the most memory that it has held, in bytes. */
const server = createServer().listen(0, '127.0.0.1', () => {
  const baseUrl = `http://127.0.0.1:${server.address().port}`;
  const auth = createAuth({ ...JSON.parse(process.argv[2]), baseUrl });
  server.on(
    'request',
    lanyard(auth, (_req, res) => res.end(String(process.resourceUsage().maxRSS * 1024))),
  );
  console.log(baseUrl);
});
