import { CookieJar } from 'tough-cookie';

const decode = (html) =>
  html.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code)).replaceAll('&amp;', '&');

/** Keeps cookies and follows redirects as a browser does. `send` lets a test put an app behind a public name. */
export class Browser {
  jar = new CookieJar();

  constructor(send = (request) => fetch(request)) {
    this.send = send;
  }

  cookies(url) {
    return this.jar.getCookieStringSync(String(url));
  }

  /** One request. */
  async request(url, { headers, ...init } = {}) {
    const all = { accept: 'text/html', cookie: this.cookies(url), ...headers };
    const response = await this.send(new Request(url, { redirect: 'manual', headers: all, ...init }));
    for (const cookie of response.headers.getSetCookie()) this.jar.setCookieSync(cookie, String(url));
    const location = response.headers.get('location');
    const { status } = response;
    const next = location ? new URL(location, url).href : undefined;
    return { url: String(url), status, headers: response.headers, text: await response.text(), next };
  }

  /** Follows redirects, stopping before any address that holds `until`. */
  async go(url, { until, ...init } = {}) {
    let page = await this.request(url, init);
    for (let hops = 0; page.next && !(until && new URL(page.next).pathname.includes(until)); hops++) {
      if (hops === 15) throw new Error(`Redirect loop at ${page.next}`);
      page = await this.request(page.next);
    }
    return page;
  }

  submit(page, fields = {}, options = {}) {
    const action = /<form[^>]* action="([^"]*)"/.exec(page.text)?.[1] ?? page.url;
    const hidden = [...page.text.matchAll(/<input type="hidden" name="([^"]*)" value="([^"]*)"/g)];
    const body = new URLSearchParams({
      ...Object.fromEntries(hidden.map(([, k, v]) => [k, decode(v)])),
      ...fields,
    });
    const headers = { origin: new URL(page.url).origin, ...options.headers };
    return this.go(new URL(decode(action), page.url), { method: 'POST', body, ...options, headers });
  }

  /** Opens `url`, and chooses a user if the mock issuer asks. */
  async signIn(url, sub = 'alice', options = {}) {
    const page = await this.go(url, options);
    return page.text.includes('Choose a test user') ? this.submit(page, { sub }, options) : page;
  }

  /** Signs in at the provider, and gives the callback's address without visiting it. */
  async callbackUrl(url, sub = 'alice') {
    return (await this.signIn(url, sub, { until: '/callback' })).next;
  }
}

export const plain = (page) => decode(page.text);
