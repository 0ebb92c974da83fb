// ID tokens for the mock providers that send one.

import { generateKeyPairSync, sign } from 'node:crypto';

let keys;

export function idToken(claims) {
  keys ??= generateKeyPairSync('rsa', { modulusLength: 2048 });
  const iat = Math.floor(Date.now() / 1000);
  const parts = [{ alg: 'RS256', typ: 'JWT', kid: 'mock' }, { iat, exp: iat + 3600, ...claims }];
  const signed = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
  return `${signed}.${sign('sha256', Buffer.from(signed), keys.privateKey).toString('base64url')}`;
}
