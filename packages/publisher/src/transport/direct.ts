import type { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import type { Dispatcher } from 'undici';
import type { Settings } from '../options.ts';
import { CredentialSource } from './credentials.ts';
import { isExpiredToken, NotSentError } from './failure.ts';
import { type Reply, readReply } from './reply.ts';
import { type Credentials, type Route, Signer } from './signer.ts';
import type { Exchange, Sending, Transport, Unprocessed } from './transport.ts';

/** DynamoDB tolerates five minutes or more, so a smaller difference is not why it refused a request. */
const SKEW_MS = 240_000;
/** How long a limiter's yes holds. undici writes a turn later, or after connecting, and a thread can be held up. */
const FENCE_MS = 1000;

type DirectSettings = Pick<Settings, 'client' | 'requestTimeoutMs' | 'limiter'>;

/** Signs ready-made bodies and sends them over an undici pool, where and as the client would. */
export class DirectTransport implements Transport {
  readonly #client: DynamoDBClient;
  readonly #route: Route;
  readonly #credentials: CredentialSource;
  readonly #connections: Dispatcher;
  readonly #fenced: boolean;
  #signing: { credentials: Credentials; signer: Signer } | undefined;

  constructor(route: Route, connections: Dispatcher, settings: DirectSettings) {
    this.#client = settings.client;
    this.#route = route;
    this.#credentials = new CredentialSource(settings.client, settings.requestTimeoutMs);
    this.#connections = connections;
    this.#fenced = settings.limiter !== undefined;
  }

  prepare(): Promise<void> | undefined {
    return this.#credentials.prepare();
  }

  send(body: Buffer, exchange: Exchange): Sending {
    const credentials = this.#credentials.current;
    if (!credentials) throw new Error('The transport was not prepared');
    if (this.#signing?.credentials !== credentials) {
      this.#signing = { credentials, signer: new Signer(this.#route, credentials) };
    }
    // The offset is the client's own, so either learns from the other.
    const offsetMs = this.#client.config.systemClockOffset;
    const now = Date.now();
    const headers = this.#signing.signer.sign(body, now + offsetMs);
    const call = new Call(exchange, this.#fenced ? now + FENCE_MS : undefined, (reply) => {
      try {
        return readReply(reply);
      } catch (error) {
        if (isExpiredToken(error)) this.#credentials.reject(credentials);
        if (this.#correctClock(reply, offsetMs))
          Object.assign(Object(error).$metadata ?? {}, { clockSkewCorrected: true });
        throw error;
      }
    });
    const { origin, path } = this.#route;
    this.#connections.dispatch({ origin, path, method: 'POST', headers, body }, call);
    return call;
  }

  close(): Promise<void> {
    return this.#connections.destroy();
  }

  #correctClock({ date }: Reply, usedOffsetMs: number): boolean {
    const offsetMs = Date.parse(date ?? '') - Date.now();
    if (!(Math.abs(offsetMs - usedOffsetMs) >= SKEW_MS)) return false;
    this.#client.config.systemClockOffset = offsetMs;
    return true;
  }
}

/** One request. It takes undici's raw headers, as only two of them matter. */
class Call implements Dispatcher.DispatchHandler, Sending {
  #exchange: Exchange | undefined;
  readonly #read: (reply: Reply) => Unprocessed | undefined;
  readonly #writeBy: number | undefined;
  readonly #chunks: Buffer[] = [];
  #abort: ((error: Error) => void) | undefined;
  #status = 0;
  #checksum: string | undefined;
  #date: string | undefined;

  constructor(exchange: Exchange, writeBy: number | undefined, read: (reply: Reply) => Unprocessed | undefined) {
    this.#exchange = exchange;
    this.#writeBy = writeBy;
    this.#read = read;
  }

  cancel(error: Error): void {
    this.onError(error);
    this.#abort?.(error);
  }

  /** Called just before the write. Throwing stops that, and unlike `abort` keeps the connection for the resend. */
  onConnect(abort: (error: Error) => void): void {
    if (!this.#exchange || (this.#writeBy !== undefined && Date.now() > this.#writeBy)) throw new NotSentError();
    this.#abort = abort;
  }

  onHeaders(status: number, headers: Buffer[]): boolean {
    this.#status = status;
    for (let at = 0; at < headers.length; at += 2) {
      const name = headers[at];
      if (name?.length !== 11 && (status === 200 || name?.length !== 4)) continue;
      const text = name.toString('latin1').toLowerCase();
      if (text === 'x-amz-crc32') this.#checksum = headers[at + 1]?.toString('latin1');
      else if (text === 'date') this.#date = headers[at + 1]?.toString('latin1');
    }
    return true;
  }

  onData(chunk: Buffer): boolean {
    this.#chunks.push(chunk);
    return true;
  }

  onComplete(): void {
    const body = (this.#chunks.length === 1 && this.#chunks[0]) || Buffer.concat(this.#chunks);
    let unprocessed: Unprocessed | undefined;
    try {
      unprocessed = this.#read({ status: this.#status, checksum: this.#checksum, date: this.#date, body });
    } catch (error) {
      this.onError(error);
      return;
    }
    const exchange = this.#exchange;
    this.#exchange = undefined;
    exchange?.answered(unprocessed);
  }

  onError(error: unknown): void {
    const exchange = this.#exchange;
    this.#exchange = undefined;
    // undici can fail a request from inside `dispatch`.
    if (exchange) queueMicrotask(() => exchange.failed(error));
  }
}
