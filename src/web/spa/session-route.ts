import type { GuardParts } from '../guards/user.js';
import { errorAnswer } from '../http/error-pages.js';
import { requestInfoOf } from '../http/request-info.js';
import { json } from '../http/responses.js';
import { ownerOf } from '../providers/directory.js';
import { loginRequired } from '../sign-in/login-url.js';

/** Who is signed in. Asking is not activity, so a page that polls keeps no session alive. */
export async function sessionRoute(parts: GuardParts, request: Request): Promise<Response> {
  const { directory, cookies, site, links } = parts;
  const info = requestInfoOf(request);
  try {
    const cookie = cookies.session(info.header('cookie'));
    const session = cookie && (await (await ownerOf(directory, cookie))?.layer.peek(cookie, site.hostname));
    if (!session) return loginRequired(info.header, links.url(info.header('referer') ?? site.home));
    return json(200, session.forBrowser());
  } catch (error) {
    return errorAnswer(parts.emit, error, info);
  }
}
