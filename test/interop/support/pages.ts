export const asksWhoYouAre = (page) => page.text.includes('name="password"');

/** Opens `url` in a `Browser`, and fills in the provider's form if it asks. */
export async function signInAt(browser, url, { username, password }, options = {}) {
  const page = await browser.go(url, options);
  return asksWhoYouAre(page) ? browser.submit(page, { username, password }, options) : page;
}

/** Signs out on the provider's own page, with no app involved. */
export async function signOutAtProvider(browser, { issuer }) {
  const metadata = await fetch(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`);
  return browser.submit(await browser.go((await metadata.json()).end_session_endpoint));
}
