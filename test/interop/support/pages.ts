export const asksWhoYouAre = (page) => page.text.includes('name="password"');

/** Opens `url` in a `Browser`, and fills in the provider's form if it asks. */
export async function signInAt(browser, url, { username, password }, options = {}) {
  const page = await browser.go(url, options);
  const next = asksWhoYouAre(page)
    ? await browser.submit(page, { username, user_name: username, password }, options)
    : page;
  // Gitea asks for consent, once for each user and client.
  return next.text.includes('id="authorize-app"') ? browser.submit(next, { granted: 'true' }, options) : next;
}

/** Fills in the provider's form on a page in Chromium. */
export async function fillInForm(page, { username, password }) {
  await page.fill('[name=username]', username);
  await page.fill('[name=password]', password);
  await page.getByRole('button', { name: 'Sign in' }).click();
}

async function endSessionPage({ issuer }) {
  const metadata = await fetch(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`);
  return (await metadata.json()).end_session_endpoint;
}

/** Signs out on the provider's own page, with no app involved. */
export async function signOutAtProvider(browser, provider) {
  return browser.submit(await browser.go(await endSessionPage(provider)));
}

/** The same, on a page in Chromium. */
export async function pressLogoutAtProvider(page, provider) {
  await page.goto(await endSessionPage(provider));
  await page.getByRole('button', { name: 'Logout' }).click();
  // The second is Keycloak's page of front-channel frames.
  await page
    .getByText(/You are logged out|You are logging out from/)
    .first()
    .waitFor();
}
