// The results as Markdown, with the hardware and the versions that they were taken on.
//
// A result is { work, goal, unit } with either `sides` (ours, then the peer), whose ratio should reach the goal, or
// a `value`, which should stay under it.

import { spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import os from 'node:os';
import { BINARY, CORES } from './machine.mjs';
import { MORE_ROUNDS } from './rows/proxy.mjs';

const PAIRS = ['p99 ms', 'CPU', 'Stolen', 'Peak MB'];
const HEADINGS = ['Work', 'Procura', 'Peer', 'Ratio', 'Must reach', 'Aim', 'Verdict', ...PAIRS];

export function report(results, options) {
  const peaks = results.filter((result) => result.sides && !result.isCluster).map(({ sides }) => sides[0].peak);
  const peak = { work: 'Memory, peak of the SQLite runs', value: Math.max(...peaks), unit: ' MB', goal: [80, 50] };
  const rows = [...results, ...(peaks.length > 0 ? [peak] : [])].map((each) => (each.sides ? paired : single)(each));
  return [table(HEADINGS, rows), '', ...conditions(options)].join('\n');
}

export function table(headings, rows) {
  return [headings, headings.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function paired({ work, sides, unit = '/s', goal = [], p99Aim = Infinity }) {
  const [ours, peer] = sides;
  const ratio = ours.rate / peer.rate;
  const [must, aim] = goal;
  const isAimMet = ratio >= aim && ours.p99 <= p99Aim * peer.p99;
  return [
    work,
    whole(ours.rate) + unit,
    `${whole(peer.rate)}${unit} (${peer.name})`,
    ratio.toFixed(2),
    must ?? '',
    p99Aim < Infinity ? `${aim}, p99 within ${p99Aim} times` : (aim ?? ''),
    aim === undefined ? '' : verdict(ratio >= must, isAimMet),
    sides.map((side) => side.p99.toFixed(1)).join(' / '),
    sides.map((side) => `${whole(side.busy * 100)}%`).join(' / '),
    sides.map((side) => `${whole(side.stolen * 100)}%`).join(' / '),
    sides.map((side) => whole(side.peak)).join(' / '),
  ];
}

function single({ work, value, unit, goal: [must, aim] }) {
  const judged = verdict(value <= (must ?? Infinity), value <= aim);
  return [work, whole(value) + unit, '', '', must ? must + unit : '', aim + unit, judged, ...PAIRS.map(() => '')];
}

function verdict(isReached, isAimMet) {
  if (isAimMet) return 'aim met';
  return isReached ? 'short of the aim' : '**missed**';
}

function conditions({ seconds, rounds }) {
  const { version } = createRequire(import.meta.url)('oidc-provider/package.json');
  const machine = `${os.cpus()[0].model}, ${os.cpus().length} cores, ${whole(os.totalmem() / 2 ** 30)} GiB`;
  return [
    `- ${machine}, Linux ${os.release()}.`,
    `- Procura ${versionOf(BINARY, '--version')}, nginx ${versionOf('nginx', '-v')}, wrk ${versionOf('wrk', '-v')}, ` +
      `oidc-provider ${version} on Node ${process.versions.node}.`,
    `- Medians of ${rounds} alternating runs of ${seconds} s after a warm-up, ` +
      `and ${MORE_ROUNDS * rounds} for small calls beside nginx.`,
    '- Pairs of figures are Procura / peer.',
    `- Servers on core ${CORES.server}; wrk and the upstream on core ${CORES.load}; ` +
      `a second node on core ${CORES.secondNode}; PostgreSQL on core ${CORES.database}.`,
    '- A server well under 100% CPU was waiting for the load, the upstream or the disk.',
    '- Stolen is the time for which the host of a virtual machine withheld the cores.',
  ];
}

function versionOf(program, flag) {
  const { stdout, stderr } = spawnSync(program, [flag], { encoding: 'utf8' });
  return (stdout + stderr).match(/\d+\.\d+\.\d+/)?.[0];
}

function whole(number) {
  return Math.round(number).toLocaleString('en');
}
