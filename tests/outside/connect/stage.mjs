// Three sites and a browser: Procura on localhost, an app on 127.0.0.1, and Acme on 127.0.0.2, whose consent page
// cuts its window off from the opener.
//
//   const stage = await startStage();              // { procura, acme, app, site, browser, visitor(), close() }
//   const { page, user } = await stage.visitor(t); // a new profile on the app's blank page, signed in to Procura
//
// The app's site serves that page at every path, with `?coop=` as its Cross-Origin-Opener-Policy.

import { startAcme } from '../harness/acme.mjs';
import { Agent } from '../harness/agent.mjs';
import { startBrowser } from '../harness/browser.mjs';
import { startProcura } from '../harness/procura.mjs';
import { startSite } from '../harness/site.mjs';

const BLANK_PAGE = '<!doctype html><title>App</title><link rel="icon" href="data:,"><body>';

export async function startStage({ settings } = {}) {
  const acme = await startAcme({ host: '127.0.0.2', asksConsent: true });
  const site = await startSite(blankPage);
  const procura = await startProcura({ settings, providers: { acme: acme.file } });
  const home = `${site.url}/`;
  const [browser, app] = await Promise.all([
    startBrowser(),
    procura.addApp({ name: 'Daybook', public: true, redirectUris: [home], postLogoutRedirectUris: [home] }),
    procura.addConnector('acme', acme.client),
  ]);

  async function visitor(t, { signedIn = true } = {}) {
    const [user, context] = await Promise.all([procura.addUser(), newProfile(browser, t)]);
    if (signedIn) await context.addCookies(await loginCookies(procura, user));
    const page = await context.newPage();
    await page.goto(site.url);
    return { user, page };
  }

  const close = () => Promise.all([browser, procura, acme, site].map((part) => part.close()));
  return { procura, acme, app, site, browser, visitor, close };
}

export function blankPage({ query }) {
  return { html: BLANK_PAGE, headers: query.coop ? { 'cross-origin-opener-policy': query.coop } : {} };
}

/** A browser profile that ends with the test. */
export async function newProfile(browser, t) {
  const context = await browser.newContext();
  context.setDefaultTimeout(60_000);
  t.after(() => context.close());
  return context;
}

async function loginCookies(procura, user) {
  const agent = new Agent(procura, { user });
  await agent.logIn(await agent.visit('/sign-in'));
  const cookies = await agent.cookies.getCookies(procura.url);
  return cookies.map(({ key, value }) => ({ name: key, value, url: procura.url, httpOnly: true, sameSite: 'Lax' }));
}
