// Procura's sealed columns (server/crypto/vault.rs), so that rows made by SQL hold secrets that it can open.

import { createCipheriv, createDecipheriv, createHash, hkdfSync, randomBytes } from 'node:crypto';

const [SALT_BYTES, TAG_BYTES] = [24, 16];
const NONCE = Buffer.alloc(12);

export class Vault {
  #key;
  #id;

  constructor(masterKey) {
    this.#key = Buffer.from(masterKey, 'base64');
    this.#id = createHash('sha256').update('procura key id').update(this.#key).digest('hex').slice(0, 12);
  }

  seal(column, row, value) {
    const salt = randomBytes(SALT_BYTES);
    const cipher = this.#cipher(createCipheriv, salt, column, row);
    const parts = [salt, cipher.update(JSON.stringify(value)), cipher.final(), cipher.getAuthTag()];
    return `${this.#id}.${Buffer.concat(parts).toString('base64url')}`;
  }

  open(column, row, sealed) {
    const bytes = Buffer.from(sealed.split('.')[1], 'base64url');
    const cipher = this.#cipher(createDecipheriv, bytes.subarray(0, SALT_BYTES), column, row);
    cipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    return JSON.parse(Buffer.concat([cipher.update(bytes.subarray(SALT_BYTES, -TAG_BYTES)), cipher.final()]));
  }

  #cipher(create, salt, column, row) {
    const key = Buffer.from(hkdfSync('sha256', this.#key, salt, 'procura vault', 32));
    return create('aes-256-gcm', key, NONCE).setAAD(Buffer.from(`${column}:${row}`));
  }
}
