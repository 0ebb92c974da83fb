// One run of the binary at PROCURA_BIN, with its settings in the environment and its output kept.

import { spawn } from 'node:child_process';
import path from 'node:path';
import { within } from './until.mjs';

const PATIENCE = 300_000;

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

export class Program {
  stdout = '';
  stderr = '';
  /** Both streams, in the order of arrival. */
  output = '';
  ended = false;
  #child;

  constructor(args, { cwd, settings = {}, env = {}, stdin = '' }) {
    if (!process.env.PROCURA_BIN) throw new Error('Set PROCURA_BIN to the procura binary');
    const child = spawn(path.resolve(process.env.PROCURA_BIN), args, { cwd, env: { ...variables(settings), ...env } });
    this.#child = child;
    this.pid = child.pid;
    running.add(child);

    for (const stream of ['stdout', 'stderr']) {
      child[stream].setEncoding('utf8').on('data', (text) => {
        this[stream] += text;
        this.output += text;
      });
    }
    child.on('error', (error) => (this.output += error.message));
    // A command that refuses its arguments exits without reading its input.
    child.stdin.on('error', () => {}).end(stdin);

    /** Resolves to { code, signal, stdout, stderr }. */
    this.exit = new Promise((resolve) => {
      child.on('close', (code, signal) => {
        running.delete(child);
        this.ended = true;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  /** Sends a signal and waits for the exit. */
  end(signal) {
    this.#child.kill(signal);
    return this.finish();
  }

  /** Waits for the exit. A program that does not end is killed, and the wait fails. */
  finish() {
    const what = `procura ${this.#child.spawnargs[1]} ends`;
    return within(what, this.exit, { timeout: PATIENCE }).finally(() => this.#child.kill('SIGKILL'));
  }
}

function variables(settings) {
  const inherited = Object.entries(process.env).filter(([name]) => !/^PROCURA_|_PROXY$/i.test(name));
  const chosen = Object.entries(settings)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => [`PROCURA_${name.replaceAll('.', '__').toUpperCase()}`, String(value)]);
  return Object.fromEntries([...inherited, ...chosen]);
}
