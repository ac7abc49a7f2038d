import type { Provider } from '../client/provider.js';
import type { SessionParts } from '../session/parts.js';
import type { Session } from '../session/session.js';
import type { Attempts } from './attempts.js';
import type { Cookies } from './cookies.js';
import type { WebSettings } from './options.js';
import type { Site } from './site.js';

/** What the routes and guards work with. */
export interface App {
  settings: WebSettings;
  provider: Provider;
  parts: SessionParts;
  site: Site;
  cookies: Cookies;
  attempts: Attempts;
  sessionOf(cookieHeader: string | null | undefined): Promise<Session | undefined>;
}
