// The least sticky of load balancers: it answers at the issuer's address, and hands each call to the next node.
//
//   const balancer = new Balancer(issuer, [first, second]);
//   await balancer.agent({ user }).signIn(app);
//   await balancer.call('/oauth/userinfo', { token });
//
// It only rewrites URLs, so nothing needs to listen at the issuer's port, and nothing is sent there.

import { Agent } from './agent.mjs';
import { call } from './call.mjs';

export class Balancer {
  #nodes;
  #turn = 0;

  constructor(issuer, nodes) {
    this.url = issuer;
    this.#nodes = nodes;
  }

  call(target, options) {
    return call(this.#route(target), options);
  }

  proxy(credentialId, target, options) {
    return this.call(`/api/v1/proxy/${credentialId}${target}`, options);
  }

  agent(options) {
    const agent = new Agent(this, options);
    const callDirectly = agent.call.bind(agent);
    agent.call = (target, options) => callDirectly(this.#route(target), options);
    return agent;
  }

  #route(target) {
    const url = new URL(target, this.url);
    if (url.origin === this.url) url.port = this.#nodes[this.#turn++ % this.#nodes.length].port;
    return url;
  }
}
