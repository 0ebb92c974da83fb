// The rows of the table. Each gives a list of results for report.mjs; `goal` is [must reach, aim].

import { postgresRows } from './rows/cluster.mjs';
import { download, smallCalls, upload } from './rows/proxy.mjs';
import { spread, start } from './rows/scale.mjs';
import { streaming } from './rows/streaming.mjs';
import { clientCredentials, introspection, refresh } from './rows/tokens.mjs';

export const ROWS = {
  proxy: smallCalls,
  download,
  upload,
  streaming,
  tokens: clientCredentials,
  introspection,
  refresh,
  spread,
  start,
  postgres: postgresRows,
};
