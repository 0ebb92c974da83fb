// A site whose OpenID discovery document names Acme's endpoints.

import { startSite } from '../harness/site.mjs';

const WELL_KNOWN = '/.well-known/openid-configuration';

export async function startDiscovery(acme) {
  const site = await startSite(({ path }) => {
    if (path === '/keys') return { json: { keys: [] } };
    if (path !== WELL_KNOWN) return { status: 404, html: 'Not here.' };
    return {
      json: {
        issuer: site.url,
        authorization_endpoint: `${acme.url}/oauth/authorize`,
        token_endpoint: `${acme.url}/oauth/token`,
        jwks_uri: `${site.url}/keys`,
        response_types_supported: ['code'],
        subject_types_supported: ['public'],
        id_token_signing_alg_values_supported: ['RS256'],
        code_challenge_methods_supported: ['S256'],
      },
    };
  });
  return { ...site, wellKnownUrl: site.url + WELL_KNOWN };
}
