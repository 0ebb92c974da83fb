// One HTTP call that follows no redirect and is read to its end.
//
//   const { status, headers, json, text, body } = await call(url, { token, json: { name: 'Notes' } });
//
// Options: `token` (Bearer), `basic` ([id, secret]), `query`, `headers`, `signal`, `method` (GET, or POST when there
// is a body) and one of `json`, `form` or `body`. Only loopback is reached, and the hosts of a given `internet`.

import { isLoopback, parseJson } from './site.mjs';

const TIMEOUT = 120_000;

export async function call(url, { token, basic, query, json, form, internet, ...init } = {}) {
  const headers = new Headers(init.headers);
  if (token) headers.set('authorization', `Bearer ${token}`);
  if (basic) headers.set('authorization', `Basic ${btoa(basic.join(':'))}`);
  if (json !== undefined && !headers.has('content-type')) headers.set('content-type', 'application/json');
  const payload = json === undefined ? (form ? parameters(form) : init.body) : JSON.stringify(json);

  const response = await transportTo(url, internet)(withQuery(url, query), {
    method: payload === undefined ? 'GET' : 'POST',
    signal: AbortSignal.timeout(TIMEOUT),
    redirect: 'manual',
    duplex: 'half',
    ...init,
    headers: [...headers],
    body: payload,
  });
  const body = Buffer.from(await response.arrayBuffer());
  const text = body.toString();
  return { status: response.status, headers: response.headers, body, text, json: parseJson(text) };
}

/** `url` with the defined fields of `query` added. */
export function withQuery(url, query = {}) {
  const result = new URL(url);
  for (const [name, value] of parameters(query)) result.searchParams.append(name, value);
  return result;
}

function parameters(fields) {
  const pairs = Symbol.iterator in fields ? [...fields] : Object.entries(fields);
  return new URLSearchParams(pairs.filter(([, value]) => value !== undefined));
}

function transportTo(url, internet) {
  if (isLoopback(url)) return fetch;
  if (internet) return internet.fetch;
  throw new Error(`Tests stay on loopback, and ${new URL(url).host} is not there`);
}
