// Chromium as people have it: storage is partitioned, third-party cookies are blocked, and so are unasked popups.
//
//   const browser = await startBrowser();             // Playwright's Browser
//   after(() => browser.close());
//   const page = await (await browser.newContext()).newPage();      // a context is a profile
//
// Ports do not make sites: use `localhost` (Procura), `127.0.0.1` and `127.0.0.2`. No other name resolves.
// The binary is CHROMIUM, or `chromium` on the PATH.

import { existsSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { chromium } from 'playwright-core';

// These replace Playwright's own flags, which turn storage partitioning and the popup blocker off.
const FLAGS = [
  '--headless',
  '--remote-debugging-pipe',
  '--no-startup-window',
  '--no-first-run',
  '--no-default-browser-check',
  '--no-sandbox',
  '--test-third-party-cookie-phaseout',

  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.*',
  '--disable-background-networking',
  '--disable-breakpad',
  '--disable-component-update',
  '--disable-default-apps',
  '--disable-extensions',
  '--disable-sync',

  '--disable-background-timer-throttling',
  '--disable-backgrounding-occluded-windows',
  '--disable-renderer-backgrounding',
  '--disable-back-forward-cache',
  '--disable-dev-shm-usage',
  '--disable-gpu',
  '--force-color-profile=srgb',
  '--hide-scrollbars',
  '--password-store=basic',
];

export async function startBrowser() {
  const executablePath = findChromium();
  const profile = await mkdtemp(path.join(tmpdir(), 'procura-chromium-'));
  const args = [...FLAGS, `--user-data-dir=${profile}`];
  const browser = await chromium.launch({ executablePath, ignoreDefaultArgs: true, args });
  const quit = browser.close.bind(browser);
  browser.close = async () => {
    await quit();
    await rm(profile, { recursive: true, force: true, maxRetries: 5 });
  };
  return browser;
}

function findChromium() {
  const onPath = process.env.PATH.split(path.delimiter).map((folder) => path.join(folder, 'chromium'));
  const found = process.env.CHROMIUM ?? onPath.find(existsSync);
  if (!found) throw new Error('Install chromium, or set CHROMIUM to its binary');
  return found;
}
