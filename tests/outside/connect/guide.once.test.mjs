// Runs the code blocks of docs/integration.md. Only the two addresses change, and Acme stands in for GitHub behind
// GitHub's own provider file.

import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { mkdir, readFile, symlink, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { after, before, test } from 'node:test';
import { promisify } from 'node:util';
import { startAcme } from '../harness/acme.mjs';
import { startBrowser } from '../harness/browser.mjs';
import { call } from '../harness/call.mjs';
import { startProcura } from '../harness/procura.mjs';
import { freePort, startSite } from '../harness/site.mjs';
import { until } from '../harness/until.mjs';
import { allowBoth, launch, logIn, press } from './gestures.mjs';
import { newProfile } from './stage.mjs';

const ROOT = path.join(import.meta.dirname, '../../..');
const GUIDE = await readFile(path.join(ROOT, 'docs/integration.md'), 'utf8');

let github, procura, browser;

before(async () => {
  github = await startAcme({ host: '127.0.0.2', asksConsent: true, api: () => ({ json: { login: 'octocat' } }) });
  const file = (await readFile(path.join(ROOT, 'providers/github.toml'), 'utf8'))
    .replace('https://github.com/login/oauth/access_token', `${github.url}/oauth/token`)
    .replace('https://api.github.com/user', `${github.url}/me`)
    .replace(/https:\/\/(github\.com\/login|api\.github\.com)/g, github.url);
  [procura, browser] = await Promise.all([startProcura({ providers: { github: file } }), startBrowser()]);

  await mkdir(path.join(procura.folder, 'bin'));
  await symlink(path.resolve(process.env.PROCURA_BIN), path.join(procura.folder, 'bin/procura'));
  await symlink(path.join(ROOT, 'node_modules'), path.join(procura.folder, 'node_modules'));
  const { clientId, clientSecret } = github.client;
  await shell(blocks('Add the connector').sh, { GITHUB_CLIENT_ID: clientId, GITHUB_CLIENT_SECRET: clientSecret });
});

after(() => Promise.all([browser?.close(), procura?.close(), github?.close()]));

test("the guide's SDK version greets the user", async (t) => {
  const site = await startSite(() => ({ html: code.html }));
  t.after(site.close);
  const code = blocks('With the browser SDK', site.url);

  await shell(code.sh);

  assert.equal(await followGuide(t, site.url), 'Hello, octocat');
});

test("the guide's plain iframe version greets the user", async (t) => {
  const home = `http://127.0.0.1:${await freePort()}`;
  const code = blocks('With a plain iframe', home);
  await writeFile(path.join(procura.folder, 'page.html'), code.html);
  await writeFile(path.join(procura.folder, 'server.mjs'), code.js);

  const [CLIENT_SECRET] = (await shell(code.sh)).match(/pca_\S+/);
  const server = spawn(process.execPath, ['server.mjs'], { cwd: procura.folder, env: { CLIENT_SECRET } });
  t.after(() => server.kill());
  await until("the guide's server listens", () => call(home).catch(() => false));

  assert.equal(await followGuide(t, home), 'Hello, octocat');
});

/** The code under a heading, by language. */
function blocks(heading, home) {
  const section = GUIDE.split(/^## /m).find((each) => each.startsWith(heading));
  const local = section.replaceAll('http://localhost:8080', procura.url).replaceAll('http://127.0.0.1:3000', home);
  const fenced = [...local.matchAll(/^```(\w+)\n(.*?)^```/gms)];
  return Object.fromEntries(fenced.map(([, language, code]) => [language, code]));
}

async function shell(script, variables) {
  const { data_dir, providers_dir, database_url, master_key } = procura.settings;
  const env = {
    PATH: `${procura.folder}/bin:${process.env.PATH}`,
    PROCURA_DATA_DIR: data_dir,
    PROCURA_PROVIDERS_DIR: providers_dir,
    PROCURA_DATABASE_URL: database_url,
    PROCURA_MASTER_KEY: master_key,
    ...variables,
  };
  return (await promisify(execFile)('sh', ['-ec', script], { cwd: procura.folder, env })).stdout;
}

/** Signs in and connects as a new user, and gives what the page then says. */
async function followGuide(t, home) {
  const page = await (await newProfile(browser, t)).newPage();
  await page.goto(home, { waitUntil: 'commit' });
  await logIn(page, await procura.addUser());
  await press(page, 'Allow');
  await allowBoth(await launch(page, 'Connect GitHub'));
  return page.locator('#result:not(:empty)').textContent();
}
