/** In a file of their own, so that `--help` can show them without loading the worker. */
export const WORKER_DEFAULTS = {
  /** Inside the 30 s that ECS and Kubernetes allow between SIGTERM and SIGKILL. */
  drainSeconds: 25,
  /** How long a dead worker's partitions wait before another takes them. */
  lockSeconds: 15,
  recordTimeoutSeconds: 30,
  threadMemoryMb: 512,
};
