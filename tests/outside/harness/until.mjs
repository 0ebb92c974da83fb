// Waiting for a condition: `await until('the webhook arrives', () => inbox.length > 0)` gives the first truthy result.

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
