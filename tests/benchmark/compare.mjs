// Warms each side up, runs them by turns, and takes medians.
//
// A side is { name, pids, jobs(), audit() }. Its jobs (see wrk.mjs) run at the same time, one for each node.
// `audit` (see subject.mjs) is optional. It also keeps one run's unwritten records from slowing the next.

import { cpuSecondsOf, memoryOf, stolenSeconds } from './machine.mjs';
import { CONNECTIONS, wrk } from './wrk.mjs';

const FIGURES = ['rate', 'p99', 'busy', 'stolen'];

/** Gives, for each side, { name, rate, p99, busy, stolen, peak }. */
export async function compare(sides, { seconds, rounds, warmUp = seconds }) {
  const runs = new Map(sides.map((side) => [side, []]));
  for (const side of sides) await run(side, warmUp, 'warm-up');
  for (let round = 1; round <= rounds; round++) {
    const order = round % 2 ? sides : sides.toReversed();
    for (const side of order) runs.get(side).push(await run(side, seconds, `round ${round}`));
  }
  return sides.map((side) => {
    const medians = FIGURES.map((key) => [key, median(runs.get(side).map((each) => each[key]))]);
    const peak = Math.max(...side.pids.map((pid) => memoryOf(pid).peak));
    return { name: side.name, peak, ...Object.fromEntries(medians) };
  });
}

export function median(numbers) {
  const sorted = numbers.toSorted((one, other) => one - other);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

async function run(side, seconds, label) {
  const jobs = await side.jobs();
  const checkAudit = side.audit?.();
  const cpu = () => sum(side.pids.map(cpuSecondsOf));
  const [cpuBefore, stolenBefore] = [cpu(), stolenSeconds()];
  const parts = await Promise.all(jobs.map((job) => wrk(job, seconds)));
  const busy = (cpu() - cpuBefore) / parts[0].seconds;
  const stolen = (stolenSeconds() - stolenBefore) / parts[0].seconds;

  const all = (key) => parts.map((part) => part[key]);
  await checkAudit?.(sum(all('replies')), sum(jobs.map((job) => job.connections ?? CONNECTIONS)));
  const rate = sum(all('rate'));
  console.error(`  ${label}, ${side.name}: ${rate.toFixed(1)} a second`);
  return { rate, busy, stolen, p99: Math.max(...all('p99')) };
}

function sum(numbers) {
  return numbers.reduce((total, each) => total + each, 0);
}
