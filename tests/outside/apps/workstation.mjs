// A developer's machine: a scratch home and project folder, in which command-line programs run.
//
//   const machine = await Workstation.create(t, { 'connectors/notes.jsonc': '{ "type": "acmenotes" }' });
//   const push = machine.procura(['connectors', 'push'], { terminal: true });
//   await push.prints(/Delete them/);
//   push.type('y');
//   const { code, stdout, stderr } = await push.exit;
//
// With `terminal`, the program runs in a pseudo-terminal, and all that it prints is in `stdout`.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { until, within } from '../harness/until.mjs';

export class Workstation {
  #runs = [];

  /** It is cleared away when the test `t` ends. */
  static async create(t, files = {}) {
    const machine = new Workstation();
    machine.home = await mkdtemp(path.join(tmpdir(), 'procura-home-'));
    machine.config = path.join(machine.home, 'config');
    t.after(() => machine.#remove());
    for (const [name, content] of Object.entries(files)) await machine.write(name, content);
    return machine;
  }

  /** `content` is text, bytes, or a value to write as JSON. */
  async write(name, content, options) {
    const file = path.join(this.home, name);
    const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
    await mkdir(path.dirname(file), { recursive: true });
    await writeFile(file, isRaw ? content : JSON.stringify(content), options);
    return file;
  }

  procura(args, options) {
    return this.run([path.resolve(process.env.PROCURA_BIN), ...args], options);
  }

  run(words, { env, terminal = false, timeout = 180_000 } = {}) {
    const inTerminal = ['script', '--quiet', '--return', '--command', words.map(quoted).join(' '), '/dev/null'];
    const [program, ...args] = terminal ? inTerminal : words;
    const basics = { PATH: process.env.PATH, HOME: this.home, XDG_CONFIG_HOME: this.config, TERM: 'xterm' };
    const run = new Run(spawn(program, args, { cwd: this.home, env: { ...basics, ...env } }), timeout);
    this.#runs.push(run);
    return run;
  }

  async #remove() {
    await Promise.all(this.#runs.map((run) => run.kill()));
    await rm(this.home, { recursive: true, force: true });
  }
}

class Run {
  stdout = '';
  stderr = '';
  #child;
  #timeout;
  #exit;
  #ended = false;

  constructor(child, timeout) {
    this.#child = child;
    this.#timeout = timeout;
    for (const stream of ['stdout', 'stderr']) {
      child[stream].setEncoding('utf8').on('data', (text) => (this[stream] += text));
    }
    this.#exit = once(child, 'close').then(([code]) => {
      this.#ended = true;
      return { code, stdout: this.stdout, stderr: this.stderr };
    });
  }

  get exit() {
    return within('the program ends', this.#exit, { timeout: this.#timeout });
  }

  /** Waits for `pattern` on either stream, and gives the match. */
  prints(pattern) {
    return until(`the program prints ${pattern}`, () => {
      const output = this.stdout + this.stderr;
      const match = output.match(pattern);
      if (!match && this.#ended) throw new Error(`The program ended without printing ${pattern}:\n${output}`);
      return match;
    });
  }

  /** Waits for the `nth` URL that the user is told to open. */
  async asksToOpen(nth = 1) {
    return (await this.prints(new RegExp(`(?:Open (http\\S+)\\s[^]*?){${nth}}`)))[1];
  }

  type(line) {
    this.#child.stdin.write(`${line}\n`);
  }

  kill() {
    this.#child.kill('SIGKILL');
    return this.exit;
  }
}

function quoted(word) {
  return `'${word.replaceAll("'", "'\\''")}'`;
}
