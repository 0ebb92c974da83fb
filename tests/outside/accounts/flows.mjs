// The three flows that send a user to sign in. Each gives the `url` at which it starts, and `finish(person, page)`,
// which goes on from the page that the sign-in led to and gives the address of the user that the app ends up with.

import assert from 'node:assert/strict';
import { withQuery } from '../harness/call.mjs';

const STATE = 'from-the-start';

/** Registers what the flows need, on a Procura that has Acme's provider file. */
export async function prepareFlows(procura, acme, { groups } = {}) {
  await procura.addConnector('acme', { ...acme.client, groups });
  return procura.addApp({ grantTypes: ['authorization_code', 'refresh_token', 'device_code'] });
}

export const FLOWS = {
  async authorize(procura, app) {
    const request = { ...returnTo(app), response_type: 'code', scope: 'openid email' };
    return {
      url: withQuery(`${procura.url}/oauth/authorize`, request).href,
      async finish(person, page) {
        const { query } = await person.submit(page, { decision: 'allow' });
        assert.equal(query.state, STATE);
        const grant = { grant_type: 'authorization_code', code: query.code, redirect_uri: app.redirectUri };
        return emailOf(procura, await asApp(procura, app, '/oauth/token', grant));
      },
    };
  },

  async device(procura, app) {
    const device = await asApp(procura, app, '/oauth/device/code', { scope: 'openid email' });
    return {
      url: device.verification_uri_complete,
      async finish(person, page) {
        assert.equal(page.$('[name=user_code]').val(), device.user_code);
        await person.submit(await person.submit(page, { user_code: device.user_code }), { decision: 'allow' });
        const grant = { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code: device.device_code };
        return emailOf(procura, await asApp(procura, app, '/oauth/token', grant));
      },
    };
  },

  async connect(procura, app) {
    return {
      url: withQuery(`${procura.url}/integrations/acme/login`, { ...returnTo(app), scopes: 'notes.read' }).href,
      async finish(person, page) {
        const { query } = await person.submit(page, { decision: 'allow' });
        assert.deepEqual([query.success, query.state], ['true', STATE]);
        const tokens = await person.signIn(app);
        assert.equal((await procura.proxy(query.credential_id, '/notes', { token: tokens.access_token })).status, 200);
        return emailOf(procura, tokens);
      },
    };
  },
};

function returnTo(app) {
  return { client_id: app.clientId, redirect_uri: app.redirectUri, state: STATE };
}

async function asApp(procura, app, target, form) {
  return (await procura.call(target, { basic: [app.clientId, app.clientSecret], form })).json;
}

async function emailOf(procura, tokens) {
  return (await procura.call('/oauth/userinfo', { token: tokens.access_token })).json.email;
}
