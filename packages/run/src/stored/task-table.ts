import type { Commits } from './commits.ts';
import type { Run } from './run.ts';
import type { Spec } from './spec.ts';
import type { Counts, Finding, Request, RunState, Task } from './state.ts';

/** A step to start: its name in its task's table, and how many jobs it has. */
export interface StepPlan {
  step: string;
  partitions: number;
  /** What the task knows before any job has run. */
  counts?: Counts;
}

/** What scheduling needs to know of a step. The work itself is defined in `@penstock/tasks`. */
export interface StepRules {
  /** A control step is one job that runs no user code. It does not queue behind partitions. */
  control?: boolean;
  /** A control step that comes before its task's partitions, and not after them. */
  isOpening?: boolean;
  /** DynamoDB itself does the step's work, which goes on when the job stops. */
  isInService?: boolean;
  /** Where its commit records are kept if they outlive the task. By default they are scratch files. */
  commits?(run: Run): Commits;
  /** The run's state once every job has committed, given their sums. It may stop the task. */
  finish?(state: RunState, sums: Counts, spec: Spec, examples: Finding[]): RunState;
  /** The step that follows, or undefined at the task's end. The task's `counts` include this step's. */
  next(spec: Spec, task: Task): StepPlan | undefined;
}

export interface TaskRules<Step extends StepRules = StepRules> {
  /** `other` is the second run of a diff. */
  first(spec: Spec, state: Omit<RunState, 'task'>, request: Request, other?: Spec): StepPlan;
  /** Whether a stopped task can go on at its step. If not, it starts anew. By default it can. */
  canResume?(spec: Spec, task: Task): boolean;
  /** By the names that stored states use. */
  steps: Record<string, Step>;
}

/** Every task and its steps. It is passed in, so that this package schedules steps without knowing any. */
export class TaskTable<Step extends StepRules = StepRules> {
  readonly tasks: Record<Request['kind'], TaskRules<Step>>;

  constructor(tasks: Record<Request['kind'], TaskRules<Step>>) {
    this.tasks = tasks;
  }

  /** The step that the task is at. */
  step({ request, step }: Task): Step {
    const rules = this.tasks[request.kind].steps[step];
    if (!rules) throw new Error(`A ${request.kind} has no step named ${step}.`);
    return rules;
  }

  /** The commit records of the step that the task is at. */
  commits(run: Run, task: Task): Commits {
    return this.step(task).commits?.(run) ?? run.scratchCommits(task);
  }
}
