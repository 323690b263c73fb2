import { PublishError } from '@penstock/publisher';
import { type Failure, failureOf } from '@penstock/run/stored';

/** A failure that belongs to one record, and would repeat. */
export class RecordError extends Error {
  readonly failure: Failure;

  constructor(failure: Failure) {
    super(failure.message);
    this.failure = failure;
  }
}

/** Only a failure of kind `service` is worth another attempt. */
export function classify(error: unknown): Failure {
  if (error instanceof RecordError) return error.failure;
  const failure = failureOf(error);
  if (!(error instanceof PublishError)) return failure;
  if (error.reason === 'invalid-row') return { ...failure, kind: 'input' };
  if (error.reason !== 'refused') return failure;
  return { ...failure, kind: 'failed', hint: "Check the table, and the workers' region, credentials and permissions." };
}
