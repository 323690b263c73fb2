import type { S3Client } from '@aws-sdk/client-s3';
import { type Connection, connectionTo, type Sdk, type Session } from './connection.ts';
import { explain, faultOf, isMissing, mayPass, needsCredentials } from './faults.ts';
import { Backoff, DEFAULT_PATIENCE_MS, type RetryOptions, withDeadline } from './retry.ts';

const TRANSFER_TIMEOUT_MS = 900_000;

export interface Call {
  /** With `key`, for messages: "Cannot read s3://…". */
  verb: string;
  key: string;
  signal?: AbortSignal | undefined;
  /** It may take minutes, as long as bytes keep moving. */
  transfer?: boolean;
}

export type Attempt<T> = (client: S3Client, sdk: Sdk, options: { abortSignal: AbortSignal }) => Promise<T>;

/** Runs calls to one bucket, with deadlines and retries. Keys here are whole, from the top of the bucket. */
export class Bucket {
  readonly name: string;
  /** How long a connection may be silent. */
  readonly idleMs: number;
  private readonly patienceMs: number;
  private readonly onRetry: RetryOptions['onRetry'];
  private readonly connection: Connection;

  constructor(name: string, { patienceMs = DEFAULT_PATIENCE_MS, onRetry }: RetryOptions) {
    this.name = name;
    this.patienceMs = patienceMs;
    this.onRetry = onRetry;
    this.idleMs = Math.min(30_000, Math.max(2_000, patienceMs));
    this.connection = connectionTo(name, this.idleMs);
  }

  urlOf(key: string): string {
    return `s3://${this.name}/${key}`.replace(/\/$/, '');
  }

  backoff(): Backoff {
    return new Backoff({ patienceMs: this.patienceMs, onRetry: this.onRetry });
  }

  async call<T>(call: Call, attempt: Attempt<T>): Promise<T> {
    const backoff = this.backoff();
    const timeoutMs = call.transfer ? TRANSFER_TIMEOUT_MS : 2 * this.idleMs;
    for (;;) {
      let session: Session | undefined;
      try {
        session = await this.connection.session();
        const { client, sdk } = session;
        const result = await withDeadline(timeoutMs, call.signal, (abortSignal) =>
          attempt(client, sdk, { abortSignal }),
        );
        this.connection.worked = true;
        return result;
      } catch (error) {
        call.signal?.throwIfAborted();
        const retry = session && (this.renewed(session, error) || mayPass(error));
        if (!retry || !(await backoff.wait(error, call.signal))) throw explain(error, call.verb, this.urlOf(call.key));
      }
    }
  }

  /** An object's size, ETag and metadata, or undefined if there is none. */
  head(Key: string, signal?: AbortSignal) {
    return this.call({ verb: 'read', key: Key, signal }, async (client, sdk, options) => {
      const target = { Bucket: this.name, Key };
      try {
        return await client.send(new sdk.HeadObjectCommand(target), options);
      } catch (error) {
        if (isMissing(error) && this.connection.worked) return undefined;
        if (mayPass(error)) throw error;
        // A reply to HEAD has no body to tell a missing bucket from a missing key, or expired credentials from
        // wrong ones. A reply to GET has.
        const cause = await client.send(new sdk.GetObjectCommand({ ...target, Range: 'bytes=0-0' }), options).then(
          async ({ Body }) => void (await Body?.transformToByteArray()),
          (refusal: unknown) => (faultOf(refusal).status === 416 ? undefined : refusal),
        );
        if (isMissing(cause)) return undefined;
        throw cause ?? new Error('it changed between two requests', { cause: error });
      }
    });
  }

  private renewed(session: Session, error: unknown): boolean {
    const fault = faultOf(error);
    if (fault.region && fault.region !== session.region && [301, 307, 400].includes(fault.status ?? 0)) {
      this.connection.renew(session, fault.region);
      return true;
    }
    if (!needsCredentials(fault, this.connection.worked)) return false;
    this.connection.renew(session);
    return true;
  }
}
