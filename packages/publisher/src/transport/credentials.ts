import type { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import type { Credentials } from './signer.ts';

/** The client caches credentials and renews them early, but only when it is asked for them. */
const ASK_EVERY_MS = 1000;

/** The client's credentials, kept at hand so that signing never has to wait. */
export class CredentialSource {
  readonly #client: DynamoDBClient;
  readonly #timeoutMs: number;
  #current: Credentials | undefined;
  #askedAt = 0;
  #asking: Promise<void> | undefined;
  #rejected = false;

  constructor(client: DynamoDBClient, timeoutMs: number) {
    this.#client = client;
    this.#timeoutMs = timeoutMs;
  }

  get current(): Credentials | undefined {
    return this.#current;
  }

  /** Undefined while `current` can be used; otherwise resolves once it can. */
  prepare(): Promise<void> | undefined {
    const now = Date.now();
    const expiresAt = this.#current?.expiration?.getTime() ?? Number.POSITIVE_INFINITY;
    // Credentials that look expired on arrival get their chance: it may be our clock that is wrong.
    const expired = expiresAt <= now && expiresAt > this.#askedAt;
    if (!this.#current || this.#rejected || expired) return this.#ask();
    // The ones at hand are still good, so a renewal that fails can wait for the next turn.
    if (Math.abs(now - this.#askedAt) > ASK_EVERY_MS && !this.#asking) this.#ask().catch(() => {});
    return undefined;
  }

  /** DynamoDB said that these have expired, whatever they say themselves. */
  reject(credentials: Credentials | undefined): void {
    if (credentials === this.#current) this.#rejected = true;
  }

  #ask(): Promise<void> {
    this.#asking ??= this.#load().finally(() => {
      this.#asking = undefined;
    });
    return this.#asking;
  }

  async #load(): Promise<void> {
    const forceRefresh = this.#rejected;
    const provider: ((options: object) => Promise<Credentials>) & { invalidate?: (rejected: object) => void } =
      this.#client.config.credentials;
    if (forceRefresh) provider.invalidate?.({ accessKeyId: this.#current?.accessKeyId });
    let timer: NodeJS.Timeout | undefined;
    const deadline = new Promise<never>((_, reject) => {
      timer = setTimeout(() => reject(new Error(`No credentials within ${this.#timeoutMs} ms`)), this.#timeoutMs);
      timer.unref();
    });
    try {
      this.#current = await Promise.race([provider({ forceRefresh }), deadline]);
      if (forceRefresh) this.#rejected = false;
      this.#askedAt = Date.now();
    } catch (error) {
      if ((this.#current?.expiration?.getTime() ?? Number.POSITIVE_INFINITY) > Date.now()) this.#askedAt = Date.now();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }
}
