/** One call to an admin API. Any status outside 2xx is a failure. */
export async function callJson(method, url, body?, headers = {}) {
  const response = await fetch(url, {
    method,
    headers: { 'content-type': 'application/json', ...headers },
    body: JSON.stringify(body),
  });
  const text = await response.text();
  if (!response.ok) throw new Error(`${method} ${url} gave ${response.status}: ${text}`);
  return text ? JSON.parse(text) : undefined;
}
