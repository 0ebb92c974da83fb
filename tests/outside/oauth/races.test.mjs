// Ending access while an app is busy getting more: nothing fails on our side, and no token slips through.

import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startIssuer } from './issuer.mjs';

const issuer = await startIssuer({ settings: { workers: 2 } });
after(() => issuer.close());
const app = await issuer.register();
const manager = await issuer.register({ scope: 'connections:manage' });

/** Sends `end` amid other uses of a new sign-in, and checks that every token that came of them is dead. */
async function race(end, others) {
  const [tokens, code] = [await app.tokens(), await app.code()];
  const busy = () => [app.refresh(tokens.refresh_token), ...others(code)];

  const replies = await Promise.all([...busy(), end(tokens), ...busy()]);

  assert.deepEqual(replies.map(({ status }) => status).filter((status) => status >= 500), []);
  for (const reply of replies) {
    const issued = URL.parse(reply.headers.get('location'))?.searchParams.get('code');
    const token = (issued ? await app.redeem(issued) : reply).json?.access_token;
    assert.equal(await app.works(token), false);
  }
}

test('a logout leaves no token of that login', async () => {
  const logOut = ({ id_token }) => issuer.browser.call('/oauth/logout', { query: { id_token_hint: id_token } });
  for (let round = 0; round < 5; round++) await race(logOut, (code) => [app.open(), app.redeem(code)]);
});

test('withdrawing consent leaves no token of that app', async () => {
  const { access_token: token } = await manager.tokens({ scope: 'connections:manage' });
  const withdraw = () => issuer.call(`/api/consents/${app.clientId}`, { method: 'DELETE', token });
  for (let round = 0; round < 20; round++) await race(withdraw, (code) => [app.open(), app.redeem(code)]);
});

test('revoking a refresh token leaves none of its successors', async () => {
  const revoke = ({ refresh_token }) => app.post('/oauth/revoke', { token: refresh_token });
  for (let round = 0; round < 10; round++) await race(revoke, () => []);
});
