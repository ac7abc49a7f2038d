import { request } from 'node:http';
import { buffer } from 'node:stream/consumers';

/** Passes a request on to another origin as it is, and the answer back. Gives the request's body and the status. */
export async function relay(req, res, origin, headers = {}) {
  const body = await buffer(req);
  const answer = await new Promise((resolve, reject) => {
    const options = { method: req.method, headers: { ...req.headers, ...headers } };
    request(origin + req.url, options, resolve)
      .on('error', reject)
      .end(body);
  });
  answer.pipe(res.writeHead(answer.statusCode, answer.headers));
  return { body: body.toString(), status: answer.statusCode };
}
