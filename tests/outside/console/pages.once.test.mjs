// Every page, filled with hostile text: it is accessible, fits a phone, breaks no policy, and the text stays text.

import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { after, before, test } from 'node:test';
import { startMailbox } from '../accounts/mailbox.mjs';
import { startBrowser } from '../harness/browser.mjs';
import { startProcura } from '../harness/procura.mjs';
import { until } from '../harness/until.mjs';
import { startStage } from './stage.mjs';
import { openTab } from './tab.mjs';
import { furnish, STOPS } from './tour.mjs';

const MARKUP = `"'></title></textarea><xss a=" xss="1">&lt;`;
const hostile = (text) => `${MARKUP}${'w'.repeat(24)}${text}`;

const AXE = await readFile(new URL(import.meta.resolve('axe-core/axe.min.js')), 'utf8');
const DESKTOP = { width: 1280, height: 800 };
const PHONE = { width: 360, height: 740 };
const ALSO_DARK_ON_A_PHONE = ['sign-in refused', 'connect', 'connections', 'delete dialog', 'calls', 'reference'];
const SHOWING_THE_TEXT = ['consent', 'launcher', 'connect', 'connections', 'apps with access', 'users', 'events'];

let stage, cast, browser, tab;

before(async () => {
  stage = await startStage({ settings: { 'brand.name': hostile('Procura') }, admin: { name: hostile('Admin') } });
  cast = await furnish(stage, hostile);
  browser = await startBrowser();
  tab = await openTab(browser, stage.procura);
});

after(() => Promise.all([browser?.close(), stage?.close(), cast?.inbox.close()]));

for (const [name, reach] of Object.entries(STOPS)) {
  test(name, async () => {
    const { page } = tab;
    await show(DESKTOP, 'light');
    await reach(tab, cast);

    assert.equal(await page.locator('xss, [xss]').count(), 0);
    assert.ok((await page.title()).endsWith(hostile('Procura')));
    if (SHOWING_THE_TEXT.includes(name)) assert.ok((await page.locator('main').innerText()).includes(MARKUP));
    assert.deepEqual(await seriousViolations(), []);

    await show(PHONE, 'dark');
    assert.deepEqual(await overflowing(), []);
    if (ALSO_DARK_ON_A_PHONE.includes(name)) assert.deepEqual(await seriousViolations(), []);
    tab.assertQuiet();
  });
}

test('the pages of a server that has no user yet', async (t) => {
  const mailbox = await startMailbox();
  t.after(() => mailbox.close());
  const procura = await startProcura({ settings: { ...mailbox.settings, 'accounts.sign_up': true } });
  t.after(() => procura.close());
  const [setUp] = await until('the link is printed', () => procura.stdout.match(/http:\S+\/setup\S+/));

  for (const url of [setUp, `${procura.url}/sign-up`]) {
    await show(PHONE, 'light');
    assert.equal((await tab.page.goto(url)).status(), 200);
    assert.deepEqual([await seriousViolations(), await overflowing()], [[], []]);
  }
});

test('hostile text that a form hands back stays text', async () => {
  const { admin, user, notes, app } = cast;
  const forms = ['/admin/connectors/new?custom=1', `/admin/connectors/${notes.id}`, `/apps/${app.clientId}/settings`];
  const pages = [];
  for (const path of [...forms, '/apps/new', '/admin/users', '/sign-in', '/oauth/device']) {
    const form = await admin.visit(path);
    const fields = form.$('main form[method=post]').has('.field').first().find('.field [name]').toArray();
    pages.push(await admin.submit(form, Object.fromEntries(fields.map(({ attribs }) => [attribs.name, MARKUP]))));
  }
  const query = Object.fromEntries(['q', 'group', 'kind', 'user', 'notice', 'next'].map((name) => [name, MARKUP]));
  for (const path of ['/admin/users', '/admin/audit/events']) pages.push(await admin.visit(path, { query }));
  pages.push(await user.visit('/connections', { query: { connector: 'acme', error: MARKUP } }));

  for (const page of pages) assert.deepEqual([page.$('xss, [xss]').length, page.status < 500], [0, true], String(page));
});

async function show(size, colorScheme) {
  await tab.page.setViewportSize(size);
  await tab.page.emulateMedia({ colorScheme });
}

async function seriousViolations() {
  await tab.page.evaluate(AXE);
  const { violations } = await tab.page.evaluate(() => window.axe.run({ resultTypes: ['violations'], preload: false }));
  return violations
    .filter(({ impact }) => ['serious', 'critical'].includes(impact))
    .map(({ id, nodes }) => `${id}: ${nodes[0].target} ${nodes[0].failureSummary}`);
}

/** The page, card or dialog whose content is wider than it is. */
function overflowing() {
  return tab.page.locator('html, .card, dialog[open]').evaluateAll((all) =>
    all.filter((own) => own.scrollWidth > own.clientWidth).map((own) => `${own.localName} ${own.className}`),
  );
}
