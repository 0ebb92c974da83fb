// The tokens that a mock provider has issued, and what has become of each: live, expired, spent or revoked.

import { randomBytes } from 'node:crypto';

export class Ledger {
  #tokens = new Map();

  /** `kind` is 'access' or 'refresh'. Tokens hold characters that a client must encode in a form. */
  mint(kind, grant, { prefix = '', length = 48 } = {}) {
    const value = `${prefix}${randomBytes(length).toString('base64url').slice(0, length)}+/x`;
    this.#tokens.set(value, { kind, value, grant, state: 'live' });
    return value;
  }

  find(value, kind) {
    const token = this.#tokens.get(value);
    return !kind || token?.kind === kind ? token : undefined;
  }

  /** The live tokens that have all the fields of `like`. */
  live(like = {}) {
    const matches = (token) => Object.entries(like).every(([field, value]) => token[field] === value);
    return [...this.#tokens.values()].filter((token) => token.state === 'live' && matches(token));
  }

  end(state, like) {
    for (const token of this.live(like)) token.state = state;
  }

  get values() {
    return [...this.#tokens.keys()];
  }
}
