const element = (id) => document.getElementById(id);

const LOGOUT_REASONS = {
  user: 'signed out',
  app: 'was signed out by the app',
  provider: 'signed out at the provider',
  replaced: 'signed in again, which ended the old session',
  grant_ended: 'is no longer accepted by the provider',
  identity_changed: 'was swapped for another user',
};

async function showState() {
  const { session, issuer, mock, endSession } = await (await fetch('state')).json();
  element('issuer').textContent = `${mock ? 'Mock issuer' : 'Provider'} at ${issuer}`;
  element('signed-out').hidden = Boolean(session);
  element('signed-in').hidden = !session;
  if (!session) return;
  const { sub, name, email } = session.user;
  const fields = {
    name: name || sub,
    initial: [...(name || sub)][0],
    email: email ?? '',
    sub,
    scopes: session.scopes.join(' '),
    roles: session.roles.join(', ') || 'None',
    stickers: session.data.stickers,
    expires: new Date(session.expiresAt).toLocaleString([], { dateStyle: 'medium', timeStyle: 'short' }),
  };
  for (const [id, text] of Object.entries(fields)) element(id).textContent = text;
  element('end-session').hidden = !endSession;
  element('end-session').href = endSession;
}

function describe(event) {
  if (event.type === 'login') return `${event.sub} signed in`;
  if (event.type === 'logout') return `${event.sub} ${LOGOUT_REASONS[event.reason]}`;
  if (event.type === 'refresh') return `New access token${event.rotated ? ', refresh token rotated' : ''}`;
  return event.error?.message ?? event.message;
}

function showEvent(event) {
  const make = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });
  const item = document.createElement('li');
  item.dataset.type = event.type;
  item.append(
    make('b', event.type),
    make('span', describe(event)),
    make('time', new Date(event.at).toLocaleTimeString()),
  );
  element('events').prepend(item);
  if (event.type === 'login' || event.type === 'logout') showState();
}

for (const button of document.querySelectorAll('[data-action]')) {
  button.addEventListener('click', async () => {
    element('result').textContent = 'Working…';
    const { message, refreshes } = await fetch(`actions/${button.dataset.action}`, { method: 'POST' })
      .then((response) => response.json())
      .catch(() => ({ message: 'The demo server did not answer.' }));
    element('result').textContent = refreshes === undefined ? message : `${message}\nRefreshes: ${refreshes}`;
    showState();
  });
}

const feed = new EventSource('events');
feed.addEventListener('open', () => element('events').replaceChildren());
feed.addEventListener('message', ({ data }) => showEvent(JSON.parse(data)));
addEventListener('pageshow', showState);
