import { setTimeout as sleep } from 'node:timers/promises';
import { describeCause } from '../errors.ts';
import type { Settings } from '../options.ts';
import { backoffMs } from '../queue/gate.ts';
import type { Lane } from '../queue/lane.ts';
import type { Queue } from '../queue/queue.ts';
import { classify, isExpiredToken } from '../transport/failure.ts';
import type { Sender } from './sender.ts';

/** A credential service can have a bad moment, but a client that was given no credentials will never find any. */
const SETUP_TRIES = 4;

/** Learns a table's keys, for as long as rows are waiting for them. The first table also opens the transport. */
export async function openTable(lane: Lane, queue: Queue, sender: Sender, settings: Settings): Promise<void> {
  for (let tries = 1; !lane.isEmpty; tries++) {
    try {
      // The SDK is loaded only by those who write.
      const { reachTable } = await import('../transport/open.ts');
      const { schema, open } = await reachTable(lane.name, settings);
      if (lane.isEmpty) break;
      sender.transport ??= open();
      queue.describe(lane, schema);
      sender.soon(false);
      return;
    } catch (cause) {
      lane.lastCause = cause;
      const { kind, code } = classify(cause);
      if (kind === 'refused' || kind === 'invalid' || (tries >= SETUP_TRIES && isSetupError(cause))) {
        const message = `Cannot describe table ${lane.name} (${describeCause(cause)})`;
        queue.stopAll(lane, { reason: 'refused', message, table: lane.name, code, cause });
        break;
      }
      // Not awaited, as it has no deadline: the next try waits for it, and has one.
      if (isExpiredToken(cause)) settings.client.config.credentials({ forceRefresh: true }).catch(() => {});
      await sleep(backoffMs(tries), undefined, { ref: false });
    }
  }
  queue.forget(lane);
  sender.soon(false);
}

function isSetupError(error: unknown): boolean {
  if (!(error instanceof Error)) return false;
  return (
    error.name === 'CredentialsProviderError' || /^(Region is missing|Invalid URL|Invalid Config)/.test(error.message)
  );
}
