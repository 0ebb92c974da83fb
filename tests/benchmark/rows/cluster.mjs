// PostgreSQL, with one node and with two. The same 32 connections are split between the two.

import { compare } from '../compare.mjs';
import { CORES, pin } from '../machine.mjs';
import { SMALL_BYTES, startUpstream } from '../nginx.mjs';
import { startPostgres } from '../postgres.mjs';
import { ISSUED_TOKENS, PROXIED_CALLS, startSubject } from '../subject.mjs';
import { CONNECTIONS } from '../wrk.mjs';
import { proxyJob } from './proxy.mjs';
import { refreshJob } from './tokens.mjs';

export async function postgresRows(options) {
  const [upstream, postgres] = [await startUpstream(0), await startPostgres()];
  const subject = await startSubject({ upstream, postgres });
  const nodes = [subject.procura, await subject.procura.secondNode()];
  pin(nodes[1].pid, CORES.secondNode);

  const measure = async (work, records, job) => {
    const side = (name, nodes) => ({
      name,
      pids: nodes.map((node) => node.pid),
      jobs: () => Promise.all(nodes.map((node) => job(`http://127.0.0.1:${node.port}`, CONNECTIONS / nodes.length))),
      audit: () => subject.audit(records),
    });
    const sides = await compare([side('two nodes', nodes), side('one node', nodes.slice(0, 1))], options);
    return { work: `${work}, PostgreSQL ${postgres.version}, two nodes`, sides, isCluster: true };
  };
  const results = [
    await measure('Proxied GET', PROXIED_CALLS, (url, connections) =>
      proxyJob(subject, url, '/notes/small', { connections, replyBytes: SMALL_BYTES }),
    ),
    await measure('Refresh grants', ISSUED_TOKENS, (url, connections) =>
      refreshJob(subject, { url: `${url}/oauth/token`, connections }),
    ),
  ];
  await subject.procura.close();
  await Promise.all([postgres.stop(), upstream.stop()]);
  return results;
}
