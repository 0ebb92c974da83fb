// nginx in both its parts: the provider's API behind either proxy, and the proxy that Procura is compared with.

import { randomBytes } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import path from 'node:path';
import { call } from '../outside/harness/call.mjs';
import { freePort } from '../outside/harness/site.mjs';
import { CORES, scratchFolder, startDaemon } from './machine.mjs';

export const SMALL_BYTES = 1024;

/** Keeps glibc from mapping an upload's buffer afresh for each request, which would make the upstream the limit. */
const REUSE_MEMORY = { MALLOC_MMAP_MAX_: '0', MALLOC_TRIM_THRESHOLD_: String(2 ** 30) };

/** Serves /notes/small and /notes/large, and reads all of /notes/upload. It refuses a call with no injected token. */
export async function startUpstream(largeBytes) {
  const folder = scratchFolder();
  await writeFile(path.join(folder, 'large'), text(largeBytes));
  const site = (port) => `
    access_log off;
    sendfile on;
    default_type application/json;
    server {
      listen 127.0.0.1:${port} backlog=4096;
      if ($http_authorization !~ "^Bearer acme-access-") { return 401; }
      location = /notes/small { return 200 '"${text(SMALL_BYTES - 2)}"'; }
      location = /notes/large { alias ${folder}/large; }
      # "return" would answer before the body had arrived.
      location = /notes/upload {
        client_body_buffer_size 128m;
        proxy_pass_request_body off;
        proxy_set_header Content-Length "";
        proxy_pass http://127.0.0.1:${port}/notes/small;
      }
    }`;
  return start(site, { core: CORES.load, env: { ...process.env, ...REUSE_MEMORY } });
}

/** Forwards whatever is under `prefix`. */
export function startNginxProxy(upstream, prefix, { unbuffered }) {
  const streaming = `
    proxy_buffering off;
    proxy_request_buffering off;
    proxy_buffer_size 256k;
    proxy_buffers 4 256k;
    client_body_buffer_size 256k;`;
  const site = (port) => `
    access_log access.log combined buffer=64k flush=1s;
    upstream provider {
      server 127.0.0.1:${upstream.port};
      keepalive 64;
      keepalive_requests 100000000;
    }
    server {
      listen 127.0.0.1:${port} backlog=4096;
      location ${prefix}/ {
        proxy_pass http://provider/;
        proxy_http_version 1.1;
        proxy_set_header Connection "";
        proxy_set_header Authorization "Bearer acme-access-${randomBytes(16).toString('hex')}";
        ${unbuffered ? streaming : ''}
      }
    }`;
  return start(site, { core: CORES.server });
}

async function start(site, options) {
  const [folder, port] = [scratchFolder(), await freePort()];
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
  const settings = `
    daemon off;
    master_process off;
    pid nginx.pid;
    events { worker_connections 1024; }
    http {
      ${temporary.join(' ')}
      keepalive_requests 100000000;
      client_max_body_size 0;
      ${site(port)}
    }`;
  await writeFile(path.join(folder, 'nginx.conf'), settings);
  const url = `http://127.0.0.1:${port}`;
  const command = ['nginx', '-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
  return { ...(await startDaemon(command, { ...options, isReady: () => call(url) })), url, port };
}

function text(length) {
  return randomBytes(Math.ceil(length * 0.75)).toString('base64url').slice(0, length);
}
