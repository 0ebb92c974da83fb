// An authenticator app, set up by typing the key.

import { TOTP } from 'otpauth';

const STEP = 30_000;

export class Authenticator {
  #totp;
  #lastStep = 0;

  constructor(setupKey) {
    this.#totp = new TOTP({ secret: setupKey });
  }

  /** A code that it has not given before. The server looks one step ahead, so two in a row need no wait. */
  nextCode() {
    this.#lastStep = Math.max(this.#lastStep + 1, Math.floor(Date.now() / STEP));
    this.lastCode = this.#totp.generate({ timestamp: this.#lastStep * STEP });
    return this.lastCode;
  }

  wrongCode() {
    return ['000000', '111111', '222222'].find((token) => this.#totp.validate({ token, window: 10 }) === null);
  }
}
