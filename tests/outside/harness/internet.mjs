// A stand-in for the internet: a CONNECT proxy on loopback that ends TLS itself, under a throwaway CA, and hands each
// request to the handler for its host. It refuses other hosts, and never opens a connection of its own.
//
//   const internet = await startInternet();
//   after(() => internet.close());
//   internet.serve('api.acme.example', (request) => ({ json: { ok: true } }));      // see site.mjs
//   const procura = await startProcura({ settings: internet.settings });
//   const agent = new Agent(procura, { internet });
//
// Serving a host again replaces its handler. `refused` lists the destinations that were turned away,
// and `opened` has the { host, login } of each tunnel.

import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import http from 'node:http';
import { tmpdir } from 'node:os';
import path from 'node:path';
import tls from 'node:tls';
import { promisify } from 'node:util';
import { fetch, ProxyAgent } from 'undici';
import { serverFor } from './site.mjs';

export async function startInternet() {
  const authority = await createAuthority();
  const handlers = new Map();
  const refused = [];
  const opened = [];
  const tunnels = new Set();
  const hosts = new WeakMap();

  const origins = serverFor((request) => {
    const host = hosts.get(request.response.socket);
    return request.host === host ? handlers.get(host)(request) : { status: 421 };
  });

  const proxy = http.createServer((request, response) => {
    refused.push(request.url);
    response.writeHead(405).end();
  });
  proxy.on('connect', async ({ url: destination, headers }, socket) => {
    tunnels.add(socket.on('error', () => socket.destroy()).on('close', () => tunnels.delete(socket)));
    const host = destination.replace(/:443$/, '');
    if (!handlers.has(host)) {
      refused.push(destination);
      socket.end('HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n');
      return;
    }
    opened.push({ host, login: headers['proxy-authorization'] });
    const secureContext = await authority.contextFor(host);
    if (socket.destroyed) return;
    socket.write('HTTP/1.1 200 Connection Established\r\n\r\n');
    const secured = new tls.TLSSocket(socket, { isServer: true, secureContext });
    hosts.set(secured, host);
    origins.emit('connection', secured);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');

  const url = `http://127.0.0.1:${proxy.address().port}`;
  const dispatcher = new ProxyAgent({ uri: url, requestTls: { ca: await readFile(authority.file) } });
  return {
    url,
    refused,
    opened,
    settings: { 'outbound.proxy': url, 'outbound.proxy_resolves': true, 'outbound.ca_file': authority.file },
    serve: (host, handler) => void handlers.set(host, handler),
    serves: (host) => handlers.has(host),
    fetch: (target, init) => fetch(target, { ...init, dispatcher }),
    async close() {
      await dispatcher.destroy();
      tunnels.forEach((socket) => socket.destroy());
      proxy.close().closeAllConnections();
      await authority.remove();
    },
  };
}

/** A throwaway CA: its certificate `file`, and `contextFor(host)` for a TLS server. */
export async function createAuthority() {
  const folder = await mkdtemp(path.join(tmpdir(), 'procura-ca-'));
  const contexts = new Map();

  async function certify(name, extensions, signer = []) {
    const request = 'req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(' ');
    const output = ['-subj', `/CN=${name}`, '-keyout', `${name}.key`, '-out', `${name}.pem`];
    const additions = extensions.flatMap((extension) => ['-addext', extension]);
    await promisify(execFile)('openssl', [...request, ...output, ...additions, ...signer], { cwd: folder });
  }

  async function issue(host) {
    const extensions = ['basicConstraints=CA:FALSE', 'extendedKeyUsage=serverAuth', `subjectAltName=DNS:${host}`];
    await certify(host, extensions, ['-CA', 'ca.pem', '-CAkey', 'ca.key']);
    const [key, cert] = await Promise.all(['key', 'pem'].map((kind) => readFile(path.join(folder, `${host}.${kind}`))));
    return tls.createSecureContext({ key, cert });
  }

  await certify('ca', ['basicConstraints=critical,CA:TRUE', 'keyUsage=critical,keyCertSign']);
  return {
    file: path.join(folder, 'ca.pem'),
    contextFor(host) {
      if (!contexts.has(host)) contexts.set(host, issue(host));
      return contexts.get(host);
    },
    remove: () => rm(folder, { recursive: true, force: true }),
  };
}
