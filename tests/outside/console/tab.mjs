// A browser tab that is signed in as a given agent, and the words for using the console in it.

import assert from 'node:assert/strict';

const PATIENCE = 60_000;

export async function openTab(browser, procura, options) {
  const context = await browser.newContext({ baseURL: procura.url, ...options });
  context.setDefaultTimeout(PATIENCE);
  await context.grantPermissions(['clipboard-read', 'clipboard-write']);
  return new Tab(await context.newPage(), procura.url);
}

class Tab {
  /** Script errors, policy violations, alerts and resources that did not load. */
  complaints = [];
  #url;

  constructor(page, url) {
    this.page = page;
    this.#url = url;
    page.on('pageerror', (error) => this.complaints.push(error.message));
    page.on('dialog', (dialog) => this.complaints.push(dialog.message()) && dialog.dismiss());
    page.on('console', (message) => {
      const isPagesOwnStatus = /status of 4/.test(message.text()) && !message.location().url.includes('/static/');
      if (message.type() === 'error' && !isPagesOwnStatus) this.complaints.push(message.text());
    });
  }

  /** Opens `path` with the cookies of `agent`, or with none. */
  async open(agent, path) {
    const cookies = (await agent?.cookies.getCookies(this.#url)) ?? [];
    await this.page.context().clearCookies();
    await this.page.context().addCookies(cookies.map(({ key, value }) => ({ name: key, value, url: this.#url })));
    await this.page.goto(path);
  }

  get dialog() {
    return this.page.locator('dialog[open]');
  }

  card(name) {
    return this.page.getByRole('region', { name, exact: true });
  }

  field(label, within = this.page) {
    return within.getByLabel(label, { exact: true });
  }

  button(name, within = this.page) {
    return within.getByRole('button', { name, exact: true });
  }

  link(name, within = this.page) {
    return within.getByRole('link', { name, exact: true });
  }

  async fill(values, within) {
    for (const [label, value] of Object.entries(values)) await this.field(label, within).fill(value);
  }

  /** Clicks something that leads to another page, and waits for that page. */
  async follow(control) {
    await Promise.all([this.page.waitForEvent('load'), control.click()]);
  }

  press(name, within) {
    return this.follow(this.button(name, within));
  }

  async copy(label, within) {
    const button = this.button(`Copy ${label}`, within);
    // The button says "Copied" for two seconds only, so the page itself takes note.
    await button.evaluate((own) => {
      const note = () => own.textContent === 'Copied' && own.toggleAttribute('data-said-copied', true);
      own.removeAttribute('data-said-copied');
      new MutationObserver(note).observe(own, { childList: true });
    });
    await button.click();
    await button.and(this.page.locator('[data-said-copied]')).waitFor();
    return this.page.evaluate(() => navigator.clipboard.readText());
  }

  /** What the page says of the last action. */
  notice() {
    return this.page.locator('main > .notice[role]').innerText();
  }

  /** The error that is tied to a field. */
  async errorAt(label) {
    const field = this.field(label).and(this.page.locator('[aria-invalid=true]'));
    return this.page.locator(`[id="${await field.getAttribute('aria-describedby')}"]`).innerText();
  }

  navigation() {
    return this.page.getByRole('navigation', { name: 'Main' }).getByRole('link').allInnerTexts();
  }

  /** Fails if the browser has complained since the last check. */
  assertQuiet() {
    assert.deepEqual(this.complaints.splice(0), []);
  }
}
