// Each way of installing Procura gives a binary that does the main job from an empty folder, with no checkout near.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdtemp, readFile, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { after, before, test } from 'node:test';
import { promisify } from 'node:util';
import { NOTES, startAcme } from './harness/acme.mjs';
import { Agent } from './harness/agent.mjs';
import { prepareProcura } from './harness/procura.mjs';

const run = promisify(execFile);
const PACKAGE = path.join(import.meta.dirname, '../../deploy/package');

let folder, archive, deb;

before(async () => {
  folder = await mkdtemp(path.join(tmpdir(), 'procura-packages-'));
  const { stdout } = await run(PACKAGE, [folder], { env: { ...process.env, GZIP_LEVEL: '1' } });
  const [archiveFile, debFile] = stdout.trim().split('\n');
  archive = archiveFile.replace(/\.tar\.gz$/, '');
  deb = path.join(folder, 'deb');
  await run('tar', ['--extract', '--file', archiveFile, '--directory', folder]);
  await run('dpkg-deb', ['--raw-extract', debFile, deb]);
});
after(() => rm(folder, { recursive: true, force: true }));

test('the binary in the archive signs in, connects and proxies a call', async (t) => {
  assert.deepEqual(await mainJob(t, path.join(archive, 'procura')), NOTES);
});

test('the binary in the .deb does so with the settings that come with it', async (t) => {
  const env = { PROCURA_CONFIG: path.join(deb, 'etc/procura/procura.toml') };

  assert.deepEqual(await mainJob(t, path.join(deb, 'usr/bin/procura'), env), NOTES);
});

test('the binary from cargo install does so too', async (t) => {
  assert.ok(process.env.PROCURA_INSTALLED_BIN, 'Set PROCURA_INSTALLED_BIN to the binary that cargo install made');

  assert.deepEqual(await mainJob(t, process.env.PROCURA_INSTALLED_BIN), NOTES);
});

test('the archive holds completions, the unit and sample settings', async () => {
  assert.deepEqual(await filesIn(archive), [
    'LICENSE',
    'completions/_procura',
    'completions/procura.bash',
    'completions/procura.fish',
    'procura',
    'procura.sample.toml',
    'procura.service',
  ]);
});

test('the .deb puts each file where the system looks for it', async () => {
  assert.deepEqual(await filesIn(deb), [
    'DEBIAN/conffiles',
    'DEBIAN/control',
    'DEBIAN/postinst',
    'DEBIAN/prerm',
    'etc/procura/procura.toml',
    'lib/systemd/system/procura.service',
    'usr/bin/procura',
    'usr/share/bash-completion/completions/procura',
    'usr/share/doc/procura/LICENSE',
    'usr/share/doc/procura/copyright',
    'usr/share/fish/vendor_completions.d/procura.fish',
    'usr/share/zsh/vendor-completions/_procura',
  ]);
});

test('the .deb needs no database or TLS library', async () => {
  const control = await readFile(path.join(deb, 'DEBIAN/control'), 'utf8');

  const depends = control.match(/^Depends: (.*)$/m)[1].replace(/ \(.*?\)/g, '');

  assert.equal(depends, 'libc6, libgcc-s1, ca-certificates, passwd');
});

test('bash completes a command from the packaged script', async () => {
  const script = 'source "$0"; COMP_WORDS=(procura doc); COMP_CWORD=1; _procura procura doc procura; echo $COMPREPLY';

  const { stdout } = await run('bash', ['-c', script, path.join(archive, 'completions/procura.bash')]);

  assert.equal(stdout, 'doctor\n');
});

/** Gives what the provider answered. The harness runs whatever PROCURA_BIN names, in a new folder. */
async function mainJob(t, binary, env) {
  process.env.PROCURA_BIN = binary;
  const acme = await startAcme();
  t.after(acme.close);
  const procura = await prepareProcura({ providers: { acme: acme.file }, env });
  t.after(() => procura.close());
  await procura.start();
  await procura.addConnector('acme', acme.client);
  const app = await procura.addApp();
  const agent = new Agent(procura, { user: await procura.addUser() });

  const { access_token: token } = await agent.signIn(app);
  const { credential_id } = await agent.connect(app, 'acme', { scopes: ['notes.read'] });
  assert.equal((await procura.call('/static/procura.css')).status, 200);
  return (await procura.proxy(credential_id, '/notes', { token })).json;
}

/** All but the manual. */
async function filesIn(root) {
  const entries = await readdir(root, { recursive: true, withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile()).map((file) => path.join(file.parentPath, file.name));
  return files.map((file) => path.relative(root, file)).filter((file) => !/docs\/|README\.md$/.test(file)).sort();
}
