// SQLite's plan for each query that serving requests makes, at ten million credentials.
//
// The queries are the binary's own: it is taken on a tour while PostgreSQL logs its statements, and diesel writes the
// same SQL for both databases. SQLite plans from the schema and from statistics, never from the rows. So each query is
// planned twice on a database of real rows: with no statistics, and with its statistics scaled to ten million.

import { populate } from './population.mjs';
import { startPostgres } from './postgres.mjs';
import { table } from './report.mjs';
import { startSubject } from './subject.mjs';
import { tour } from './tour.mjs';

const [PLANNED_SIZE, REAL_SIZE] = [10_000_000, 100_000];

/** Migrations, locks, and the background sweep of expired rows. */
const POSTGRES_ONLY = /__diesel|pg_|ctid/;

/** These hold what an admin or the server sets up, and do not grow with users or calls. */
const SMALL_TABLES = /^(apps|app_\w+|connectors|connector_access|feed_head|signing_keys|user_groups|vault_keys)$/;

/** A search by one of these alone can still cover most of a table. */
const WIDE_SEARCH = /^SEARCH (\w+) .*\((connector_id|app_id|group_name|kind|day)=\?\)$/;

export async function checkPlans({ shrink }) {
  const queries = await recordQueries();
  const size = Math.ceil(REAL_SIZE / shrink);
  const subject = await startSubject();
  await populate(subject, { size, called: 0 });
  const findings = subject.withSqlite((database) => {
    const bare = queries.map((query) => plan(database, query));
    scaleStatistics(database, size);
    return queries.map((query, index) => judge(query, [...new Set([...bare[index], ...plan(database, query)])]));
  });

  const flagged = findings.filter(({ flag }) => flag);
  const rows = flagged.map(({ flag, query, steps }) => [flag, `\`${shorten(query)}\``, steps.join('; ')]);
  const scans = flagged.filter(({ flag }) => flag === '**scan**').length;
  if (flagged.length > 0) console.log(`${table(['Finding', 'Query', 'Plan'], rows)}\n`);
  console.log(
    `${queries.length} queries, planned on ${size.toLocaleString('en')} real credentials with no statistics, and ` +
      `with statistics scaled to ${PLANNED_SIZE.toLocaleString('en')}. ${scans} scan a table that grows; ` +
      `${findings.length - flagged.length} use a narrow index or only small tables.`,
  );
  if (scans > 0) process.exitCode = 1;
}

async function recordQueries() {
  const postgres = await startPostgres({ log_statement: 'all', log_line_prefix: '', log_parameter_max_length: 0 });
  const subject = await startSubject({ postgres });
  await tour(subject);
  await subject.procura.stop();
  await postgres.stop();
  const statements = [...postgres.output.matchAll(/^LOG: {2}execute [^:]*: (.*(?:\n\t.*)*)/gm)]
    .map(([, statement]) => statement.replace(/\s+/g, ' ').replace(/ FOR UPDATE.*/, '').trim())
    .filter((statement) => /^(SELECT .* FROM|UPDATE|DELETE) /.test(statement) && !POSTGRES_ONLY.test(statement))
    .map((statement) => statement.replaceAll('= ANY(', 'IN (').replaceAll('!= ALL(', 'NOT IN ('));
  return [...new Set(statements)];
}

function plan(database, query) {
  try {
    return database.prepare(`EXPLAIN QUERY PLAN ${query}`).all().map(({ detail }) => detail);
  } catch (cause) {
    throw new Error(`SQLite cannot plan ${query}: ${cause.message}`, { cause });
  }
}

/** A statistic is a table's rows, then the rows for each value of an index. Those that grew with the table grow on. */
function scaleStatistics(database, size) {
  const scale = (count) => (count >= size ? Math.round((count * PLANNED_SIZE) / size) : count);
  database.function('scaled', (statistic) => statistic.split(' ').map(scale).join(' '));
  database.exec('ANALYZE; DROP TABLE IF EXISTS sqlite_stat4');
  // Tables that were not filled go back to having no statistics, under which SQLite takes them to be large.
  database.exec(`DELETE FROM sqlite_stat1 WHERE CAST(stat AS INTEGER) < ${size}`);
  database.exec('UPDATE sqlite_stat1 SET stat = scaled(stat); ANALYZE sqlite_schema');
}

function judge(query, steps) {
  const has = (pattern) => steps.some((step) => pattern.test(step) && !SMALL_TABLES.test(step.match(pattern)[1]));
  const stopsEarly = / LIMIT \S+( OFFSET \S+)?$/.test(query) && !steps.some((step) => step.includes('TEMP B-TREE'));
  if (has(/^SCAN (?!CONSTANT)(\w+)/)) {
    const isFirstPage = stopsEarly && !query.includes(' WHERE ');
    return { query, steps, flag: isFirstPage ? 'first rows only' : '**scan**' };
  }
  return { query, steps, flag: has(WIDE_SEARCH) && !stopsEarly ? 'wide search' : undefined };
}

function shorten(query) {
  return query.replaceAll('"', '').replace(/^SELECT [\w., ]{60,}? FROM /, 'SELECT … FROM ').replaceAll('|', '\\|');
}
