// Salesforce, under the rules for partner apps: PKCE, rotation that punishes a replay, no stated expiry, and an API
// on the host that the token reply names.

const LOGIN = 'login.salesforce.com';
const INSTANCE = 'example-org.my.salesforce.com';
const ORG = '00D000000000001AAA';
const SCOPES = ['api', 'full', 'id', 'web', 'openid', 'profile', 'email', 'refresh_token', 'offline_access'];
const RECORDS = { totalSize: 1, done: true, records: [{ Id: '001000000000001AAA' }] };

const userOf = (account) => `005${account.id}AAAAAA`;
const badGrant = (description) => ({ status: 400, json: { error: 'invalid_grant', error_description: description } });

function userInfo({ headers }, mock) {
  const token = mock.ledger.find(headers.authorization?.replace(/^Bearer /, ''), 'access');
  if (token?.state !== 'live') return { status: 403, body: 'Bad_OAuth_Token' };
  const { email } = mock.account;
  return { json: { user_id: userOf(mock.account), organization_id: ORG, email, preferred_username: email } };
}

function revoke({ form }, mock) {
  mock.revoke(form?.token, { reach: ({ kind, grant, value }) => (kind === 'refresh' ? { grant } : { value }) });
  return { status: 200 };
}

export const salesforce = {
  key: 'salesforce',
  authorize: { at: `${LOGIN}/services/oauth2/authorize`, pkce: 'required', knows: (scope) => SCOPES.includes(scope) },
  token: {
    at: `${LOGIN}/services/oauth2/token`,
    auth: ['post', 'basic'],
    access: { prefix: `${ORG}!` },
    refreshable: ({ scopes }) => scopes.includes('refresh_token') || scopes.includes('offline_access'),
    rotation: 'replaced',
    replayEndsGrant: true,
    check: ({ form }, mock) => mock.insist(!(form?.refresh_token && form.scope), 'a refresh takes no scope'),
    reply: ({ access, refresh, scopes }, { account }) => ({
      access_token: access,
      refresh_token: refresh,
      scope: scopes.join(' '),
      token_type: 'Bearer',
      instance_url: `https://${INSTANCE}`,
      id: `https://${LOGIN}/id/${ORG}/${userOf(account)}`,
      issued_at: `${Date.now()}`,
      signature: 'c2lnbmF0dXJl',
    }),
    errors: { dead: badGrant('expired access/refresh token') },
  },
  routes: {
    [`POST ${LOGIN}/services/oauth2/revoke`]: revoke,
    [`GET ${LOGIN}/services/oauth2/userinfo`]: userInfo,
    [`GET ${INSTANCE}/services/oauth2/userinfo`]: userInfo,
  },
  rejects: {
    unknown: { status: 401, json: [{ message: 'Session expired or invalid', errorCode: 'INVALID_SESSION_ID' }] },
  },
  api: {
    [`GET ${INSTANCE}/services/data/v62.0/query`]: { scopes: ['api', 'full'], reply: () => ({ json: RECORDS }) },
  },
  sample: { scopes: ['api'], path: '/services/data/v62.0/query?q=SELECT+Id+FROM+Account', json: RECORDS },
  outlivesRevocation: [],
};
