export class Refusal extends Error {}

export function address(path, query = {}) {
  const text = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null)).toString();
  return text ? `${path}?${text}` : path;
}

export const post = (path, query, body) => get(path, query, {method: "POST", headers: {"content-type": "application/json"}, body: JSON.stringify(body)});

export async function get(path, query, request = {}) {
  // Against the origin, since fetch refuses an address that holds a password, as the page's own may.
  const url = new URL(address(path, query), location.origin + location.pathname);
  const response = await fetch(url, {...request, signal: AbortSignal.timeout(20000)});
  if (response.ok) return response.json();
  if (response.status >= 500) throw new TypeError(response.statusText);
  throw new Refusal((await response.json()).detail);
}
