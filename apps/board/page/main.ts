import { openRun } from './run.ts';
import { openRuns } from './runs.ts';

const runId = /^\/runs\/([^/]+)/.exec(location.pathname)?.[1];
if (runId) openRun(runId);
else openRuns();
