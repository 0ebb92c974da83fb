// A throwaway certificate for localhost, as the files { certificate, key }. It is its own authority.

import { execFile } from 'node:child_process';
import path from 'node:path';
import { promisify } from 'node:util';

const REQUEST = 'req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(' ');
const SUBJECT = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=DNS:localhost'];

export async function makeCertificate(folder, name = 'localhost') {
  const [certificate, key] = ['pem', 'key'].map((kind) => path.join(folder, `${name}.${kind}`));
  await promisify(execFile)('openssl', [...REQUEST, ...SUBJECT, '-out', certificate, '-keyout', key]);
  return { certificate, key };
}
