// Makes the requests that apps and their users make, but not an admin's. The subject has signed in and connected.

export async function tour(subject) {
  await useConnection(subject);
  await visitPages(subject);
  await useTokenEndpoints(subject);
  await leave(subject);
}

async function useConnection({ procura, acme, agent, app, credential, tokens: { access_token: token } }) {
  succeeded(await procura.proxy(credential, '/notes', { token }));
  acme.expireAccessTokens();
  succeeded(await procura.proxy(credential, '/notes', { token }));
  await agent.connect(app, 'acme', { scopes: ['notes.read'], connection: credential });
  succeeded(await procura.proxy('acme.notes.primary', '/notes', { token }));
  succeeded(await procura.call(`/api/v1/credentials/${credential}/refresh`, { token, method: 'POST' }));
  for (const path of ['/oauth/userinfo', '/api/v1/providers', `/api/v1/credentials/${credential}/status`]) {
    succeeded(await procura.call(path, { token }));
  }
}

async function visitPages({ agent, app }) {
  const pages = ['/connections', '/access', `/access/${app.clientId}`, '/account', `/apps/${app.clientId}`];
  for (const path of pages) succeeded(await agent.visit(path));
}

async function useTokenEndpoints({ procura, agent, app, tokens }) {
  const basic = [app.clientId, app.clientSecret];
  const post = async (endpoint, form) => succeeded(await procura.call(`/oauth/${endpoint}`, { basic, form })).json;

  const own = await post('token', { grant_type: 'client_credentials' });
  const renewed = await post('token', { grant_type: 'refresh_token', refresh_token: tokens.refresh_token });
  const device = await post('device/code', { scope: 'openid' });
  await agent.answerDevice(device);
  await post('token', { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code: device.device_code });
  for (const token of [own.access_token, renewed.access_token, renewed.refresh_token]) {
    await post('introspect', { token });
    await post('revoke', { token });
  }
}

async function leave({ procura, agent, app, credential }) {
  const options = { method: 'DELETE', headers: { origin: procura.url, 'sec-fetch-site': 'same-origin' } };
  const connection = `/api/credentials/connections/${credential}`;
  for (const path of [`${connection}/grants/${app.clientId}`, connection, `/api/consents/${app.clientId}`]) {
    succeeded(await agent.call(path, options));
  }
}

function succeeded(reply) {
  if (reply.status >= 300) throw new Error(`A request of the tour was answered with ${reply.status}: ${reply.text}`);
  return reply;
}
