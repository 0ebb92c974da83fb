// The apps that each client library signs in as: one for every way to authenticate.

import { EVERY_GRANT } from '../issuer.mjs';

export async function registerApps(issuer, keyAlgorithm) {
  const confidential = await issuer.register({ 'grant-type': EVERY_GRANT });
  const userGrants = EVERY_GRANT.filter((grant) => grant !== 'client_credentials');
  return {
    client_secret_basic: confidential,
    client_secret_post: confidential,
    private_key_jwt: await issuer.registerWithKeys([keyAlgorithm], { 'grant-type': EVERY_GRANT }),
    none: await issuer.register({ public: true, 'grant-type': userGrants }),
  };
}

/** Does what a user would at a URL that a library made, and gives the last page. */
export async function follow(browser, url) {
  const page = await browser.logIn(await browser.visit(url));
  return page.asksFor('decision') ? browser.submit(page, { decision: 'allow' }) : page;
}

/** How `library`, which is openid-client or oauth4webapi, authenticates `app` by `method`. */
export function authentication(library, method, app) {
  return {
    client_secret_basic: () => library.ClientSecretBasic(app.clientSecret),
    client_secret_post: () => library.ClientSecretPost(app.clientSecret),
    private_key_jwt: () => library.PrivateKeyJwt(app.privateKeys.ES256),
    none: () => library.None(),
  }[method]();
}
