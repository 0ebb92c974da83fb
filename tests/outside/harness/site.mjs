// Loopback web servers whose handler is a function from a request to a reply.
//
//   const site = await startSite((request) => ({ json: { path: request.path } }), { host: '127.0.0.2' });
//   site.url, site.port, await site.close()
//
// A request is { method, host, target, path, query, headers, body, text, form, json, response }. `target` is the path
// and query as they were sent, and `body` is a Buffer. `form` and `json` are set only under their content types.
// A reply is { status, headers } with one of `json`, `html`, `body` or `redirect`. A handler that returns nothing
// answers through `request.response`, which is Node's own, or never.

import { randomInt } from 'node:crypto';
import dgram from 'node:dgram';
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';

export async function startSite(handler, { host = '127.0.0.1' } = {}) {
  const server = serverFor(handler).listen(0, host === 'localhost' ? '127.0.0.1' : host);
  await once(server, 'listening');
  const { port } = server.address();
  return {
    url: `http://${host}:${port}`,
    port,
    async close() {
      server.close().closeAllConnections();
      await once(server, 'close');
    },
  };
}

/** A server for `handler` that does not listen yet. It keeps idle connections, so no client races their closing. */
export function serverFor(handler) {
  return http.createServer({ keepAliveTimeout: 0 }, async (incoming, response) => {
    const body = await buffer(incoming).catch(() => undefined);
    if (!body) return;
    const reply = await handler(describe(incoming, body, response));
    if (reply) send(reply, response);
  });
}

/**
 * A port for a child process. It lies below the ephemeral range, so no other socket takes it during a restart.
 * This process keeps the UDP port of that number, so no other test picks it while nothing listens there.
 */
export async function freePort() {
  for (;;) {
    const port = randomInt(15_000, 32_000);
    const claim = dgram.createSocket('udp4').unref();
    try {
      await once(claim.bind(port, '127.0.0.1'), 'listening');
      const probe = net.createServer().listen(port, '127.0.0.1');
      await once(probe, 'listening');
      await once(probe.close(), 'close');
      return port;
    } catch (error) {
      claim.close();
      if (error.code !== 'EADDRINUSE') throw error;
    }
  }
}

export function isLoopback(url) {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(new URL(url).hostname);
}

function describe({ method, url: target, headers }, body, response) {
  const [path, ...search] = target.split('?');
  const type = headers['content-type']?.split(';')[0].trim();
  const text = body.toString();
  const query = fieldsOf(search.join('?'));
  const form = type === 'application/x-www-form-urlencoded' ? fieldsOf(text) : undefined;
  const json = type === 'application/json' ? parseJson(text) : undefined;
  return { method, host: headers.host, target, path, query, headers, body, text, form, json, response };
}

function fieldsOf(encoded) {
  return Object.fromEntries(new URLSearchParams(encoded));
}

/** The value that `text` holds, or nothing if it is not JSON. */
export function parseJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

function send({ redirect, status = redirect ? 302 : 200, headers = {}, json, html, body }, response) {
  response.statusCode = status;
  if (redirect) response.setHeader('location', String(redirect));
  if (json !== undefined) response.setHeader('content-type', 'application/json; charset=utf-8');
  if (html !== undefined) response.setHeader('content-type', 'text/html; charset=utf-8');
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
  response.end(json === undefined ? (html ?? body) : JSON.stringify(json));
}
