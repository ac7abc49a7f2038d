import { escapeHtml, linkTo, page } from '../http/responses.js';
import type { Site } from '../http/site.js';

export const CHOOSER_TITLE = 'Choose where to sign in';

/** The login route with no provider's name. `names` is unknown where a function resolves them. */
export function chooser(site: Site, query: URLSearchParams, names: readonly string[] | undefined): Response {
  const rest = [...query].filter(([name]) => name !== 'provider');
  const links = names?.map((name) =>
    linkTo({ url: site.url('login', new URLSearchParams([...rest, ['provider', name]])), text: name }),
  );
  const hidden = rest.map(
    ([name, value]) => `<input type="hidden" name="${escapeHtml(name)}" value="${escapeHtml(value)}">`,
  );
  const form = `<form action="${escapeHtml(site.url('login'))}">${hidden.join('')}
<p><label>Your organisation <input name="provider" required autofocus autocapitalize="none"></label></p>
<p><button>Continue</button></p></form>`;
  const isUnknown = Boolean(query.get('provider'));
  const notice = isUnknown ? '<p>There is no sign-in by that name.</p>\n' : '';
  return page(isUnknown ? 404 : 200, CHOOSER_TITLE, notice + (links?.join('\n') ?? form));
}
