// Waiting for a condition: `await until('the webhook arrives', () => inbox.length > 0)` gives the first truthy result.
// `await within('the program ends', exit)` does the same for a promise that has no time limit of its own.

import { setTimeout as pause } from 'node:timers/promises';

export async function until(what, check, { timeout = 60_000 } = {}) {
  const deadline = Date.now() + timeout;
  for (;;) {
    const result = await check();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Gave up waiting until ${what}`);
    await pause(25);
  }
}

export function within(what, promise, { timeout = 60_000 } = {}) {
  const { promise: expiry, reject } = Promise.withResolvers();
  const timer = setTimeout(reject, timeout, new Error(`Gave up waiting until ${what}`)).unref();
  return Promise.race([promise, expiry]).finally(() => clearTimeout(timer));
}
