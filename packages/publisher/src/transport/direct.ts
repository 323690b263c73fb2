import type { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import type { Settings } from '../options.ts';
import { CredentialSource } from './credentials.ts';
import { isExpiredToken, NotSentError } from './failure.ts';
import type { Call, Connection } from './http/connection.ts';
import { headersOf } from './http/head.ts';
import type { Pool } from './http/pool.ts';
import type { HttpReply } from './http/reply-reader.ts';
import { readReply } from './reply.ts';
import { type Credentials, type Route, Signer } from './signer.ts';
import { type Exchange, HEAD_ROOM, type Payload, type Sending, type Transport, type Unprocessed } from './transport.ts';

/** DynamoDB tolerates five minutes or more, so a smaller difference is not why it refused a request. */
const SKEW_MS = 240_000;
/** How long a limiter's yes holds. A request may have to wait for a connection, and a thread can be held up. */
const FENCE_MS = 1000;
const CHECKSUM = /\r\nx-amz-crc32:[ \t]*([^\r]*)/i;

type DirectSettings = Pick<Settings, 'client' | 'requestTimeoutMs' | 'limiter'>;

/** Signs ready-made bodies and sends them over connections of its own, where and as the client would. */
export class DirectTransport implements Transport {
  readonly #client: DynamoDBClient;
  readonly #route: Route;
  readonly #credentials: CredentialSource;
  readonly #pool: Pool;
  readonly #fenced: boolean;
  #signing: { credentials: Credentials; signer: Signer } | undefined;

  constructor(route: Route, pool: Pool, settings: DirectSettings) {
    this.#client = settings.client;
    this.#route = route;
    this.#credentials = new CredentialSource(settings.client, settings.requestTimeoutMs);
    this.#pool = pool;
    this.#fenced = settings.limiter !== undefined;
  }

  prepare(): Promise<void> | undefined {
    return this.#credentials.prepare();
  }

  send(payload: Payload, exchange: Exchange): Sending {
    const credentials = this.#credentials.current;
    if (!credentials) throw new Error('The transport was not prepared');
    if (this.#signing?.credentials !== credentials) {
      this.#signing = { credentials, signer: new Signer(this.#route, credentials) };
    }
    // The offset is the client's own, so either learns from the other.
    const offsetMs = this.#client.config.systemClockOffset;
    const now = Date.now();
    const bytes = withHead(this.#signing.signer.sign(payload.body, now + offsetMs), payload);
    const read = ({ status, head, body }: HttpReply): Unprocessed | undefined => {
      try {
        return readReply({ status, checksum: CHECKSUM.exec(head)?.[1], body });
      } catch (error) {
        if (isExpiredToken(error)) this.#credentials.reject(credentials);
        if (this.#correctClock(headersOf(head).date, offsetMs))
          Object.assign(Object(error).$metadata ?? {}, { clockSkewCorrected: true });
        throw error;
      }
    };
    const write = new Write(this.#pool, bytes, this.#fenced ? now + FENCE_MS : undefined, read, exchange);
    this.#pool.send(write, now);
    return write;
  }

  async close(): Promise<void> {
    this.#pool.close();
  }

  #correctClock(date: string | undefined, usedOffsetMs: number): boolean {
    const offsetMs = Date.parse(date ?? '') - Date.now();
    if (!(Math.abs(offsetMs - usedOffsetMs) >= SKEW_MS)) return false;
    this.#client.config.systemClockOffset = offsetMs;
    return true;
  }
}

function withHead(head: string, { buffer, body }: Payload): Buffer {
  const start = HEAD_ROOM - head.length;
  if (start < 0) return Buffer.concat([Buffer.from(head, 'latin1'), body]);
  buffer.write(head, start, 'latin1');
  return buffer.subarray(start, HEAD_ROOM + body.length);
}

/** One BatchWriteItem request. */
class Write implements Call, Sending {
  readonly #pool: Pool;
  readonly #bytes: Buffer;
  readonly #writeBy: number | undefined;
  readonly #read: (reply: HttpReply) => Unprocessed | undefined;
  #exchange: Exchange | undefined;
  #connection: Connection | undefined;

  constructor(
    pool: Pool,
    bytes: Buffer,
    writeBy: number | undefined,
    read: (reply: HttpReply) => Unprocessed | undefined,
    exchange: Exchange,
  ) {
    this.#pool = pool;
    this.#bytes = bytes;
    this.#writeBy = writeBy;
    this.#read = read;
    this.#exchange = exchange;
  }

  cancel(error: Error): void {
    // Its connection may be carrying another request by now.
    if (!this.#exchange) return;
    this.failed(error);
    if (this.#connection) this.#connection.close(error);
    else this.#pool.withdraw(this);
  }

  bytesFor(connection: Connection): Buffer | undefined {
    if (this.#writeBy !== undefined && Date.now() > this.#writeBy) {
      this.failed(new NotSentError());
      return undefined;
    }
    this.#connection = connection;
    return this.#bytes;
  }

  written(): void {
    this.#exchange?.written?.();
  }

  replied(reply: HttpReply): void {
    let unprocessed: Unprocessed | undefined;
    try {
      unprocessed = this.#read(reply);
    } catch (error) {
      this.failed(error);
      return;
    }
    const exchange = this.#exchange;
    this.#exchange = undefined;
    exchange?.answered(unprocessed);
  }

  failed(error: unknown): void {
    const exchange = this.#exchange;
    this.#exchange = undefined;
    // An exchange must not hear from inside `send`.
    if (exchange) queueMicrotask(() => exchange.failed(error));
  }
}
