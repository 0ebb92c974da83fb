// The benchmark's command line. Progress goes to stderr and the report to stdout.

import { parseArgs } from 'node:util';
import { cleanUp, pinEverything } from './machine.mjs';
import { checkPlans } from './plans.mjs';
import { report } from './report.mjs';
import { ROWS } from './rows.mjs';

const USAGE = `Usage: tests/bench [OPTIONS]

  --only ROW,ROW   Some of: ${Object.keys(ROWS).join(', ')}
  --seconds N      The length of each run [default: 3]
  --rounds N       How many runs each side gets [default: 7]
  --shrink N       Divide the transfers and the databases by N, for a quick trial [default: 1]
  --plans          Check the query plans instead; fails if a query scans a table that grows`;

function readOptions() {
  const text = (fallback) => ({ type: 'string', default: String(fallback) });
  const flag = { type: 'boolean' };
  const sizes = { seconds: text(3), rounds: text(7), shrink: text(1) };
  const { values } = parseArgs({ options: { ...sizes, only: text(Object.keys(ROWS)), plans: flag, help: flag } });
  const whole = (name) => {
    if (!/^[1-9]\d*$/.test(values[name])) throw new Error(`--${name} takes a whole number, 1 or more`);
    return Number(values[name]);
  };
  const only = values.only.split(',');
  const unknown = only.find((name) => !Object.hasOwn(ROWS, name));
  if (unknown !== undefined) throw new Error(`There is no row "${unknown}".\n\n${USAGE}`);
  return { ...values, only, seconds: whole('seconds'), rounds: whole('rounds'), shrink: whole('shrink') };
}

async function main() {
  const options = readOptions();
  if (options.help) return console.log(USAGE);
  pinEverything();
  if (options.plans) return checkPlans(options);

  const results = [];
  for (const name of options.only) {
    console.error(`${name}:`);
    results.push(...(await ROWS[name](options)));
  }
  console.log(report(results, options));
}

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => cleanUp().finally(() => process.exit(130)));
try {
  await main();
} catch (error) {
  console.error(`error: ${error.message}`);
  process.exitCode = 1;
} finally {
  await cleanUp();
}
