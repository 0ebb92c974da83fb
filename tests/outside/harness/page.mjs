// What the agent sees at the end of a navigation, and the forms on it.
//
// A page has url (a URL), query (an object), status, headers, html, json, text (the visible words), `$` (cheerio)
// and trail (every { method, url, status } on the way). Where the agent stopped short of a redirect's target,
// `url` and `query` are the target's, and `status` and `headers` the redirect's.

import { load } from 'cheerio';

const CONTROLS = 'input, select, textarea, button';
const BUTTONS = 'button:not([type=button], [type=reset]), input[type=submit]';

export class Page {
  constructor(url, { status, headers, text: html, json }, trail) {
    Object.assign(this, { url, status, headers, html, json, trail });
    this.query = Object.fromEntries(url.searchParams);
    this.$ = load(html);
  }

  get text() {
    const body = this.$('body').clone();
    body.find('script, style, template, [hidden]').remove();
    return body.text().replace(/\s+/g, ' ').trim();
  }

  /** Whether a form here has a visible field or a button with this name. */
  asksFor(name) {
    return this.$(CONTROLS).is(`[name="${name}"]:not([type=hidden])`);
  }

  /**
   * What a browser would send for the first form that has all of `values`, as { method, url, fields }.
   * A value is typed in, or picks a button, a radio or an option; a list ticks just those checkboxes.
   */
  fill(values = {}, selector = 'form') {
    const names = Object.keys(values);
    const forms = this.$(selector).toArray().map((element) => this.$(element));
    const form = forms.find((each) => names.every((name) => this.#offers(each, name, values[name])));
    if (!form) throw new Error(`No form takes ${names.join(', ') || 'a submission'} on ${this}`);

    const controls = this.#controlsOf(form);
    const button = controls.filter(BUTTONS).filter((_, { attribs }) => isPressed(attribs, values));
    const untouched = controls.serializeArray().filter(({ name }) => !names.includes(name));
    return {
      method: (button.attr('formmethod') ?? form.attr('method') ?? 'GET').toUpperCase(),
      url: new URL(button.attr('formaction') ?? form.attr('action') ?? '', this.url),
      fields: [
        ...untouched.map(({ name, value }) => [name, value]),
        ...names.flatMap((name) => [values[name]].flat().map((value) => [name, value])),
      ],
    };
  }

  toString() {
    return `${this.url.origin}${this.url.pathname} (${this.status}): ${this.text.slice(0, 400)}`;
  }

  #offers(form, name, value) {
    const named = this.#controlsOf(form).filter(`[name="${name}"]`);
    return named.is(BUTTONS) ? named.is((_, { attribs }) => attribs.value === value) : named.length > 0;
  }

  #controlsOf(form) {
    return form.find(CONTROLS).not('[form]').add(`[form="${form.attr('id')}"]`);
  }
}

function isPressed({ name, value }, values) {
  return name in values && values[name] === value;
}
