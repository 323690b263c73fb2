import type { Run, Task } from '@penstock/run';
import type { Fence } from '../fence.ts';

export interface Errand {
  run: Run;
  task: Task;
  fence: Fence;
  signal: AbortSignal;
}
