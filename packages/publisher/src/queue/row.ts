import type { RowKey } from '../errors.ts';
import type { Operation } from '../rows/inspect.ts';
import { wireKey } from '../rows/keys.ts';
import { ITEM_START, scratch, view } from '../rows/scratch.ts';
import type { Account } from './account.ts';
import { Slab } from './buffers.ts';
import type { Lane } from './lane.ts';

/** A batch has 25 slots. A long row takes several, which keeps a request near 1 MB. */
export const BATCH_SLOTS = 25;
const SLOT_BYTES = 48 << 10;
const PREFIXES = { put: Buffer.from('{"PutRequest":{"Item":'), delete: Buffer.from('{"DeleteRequest":{"Key":') };
const SUFFIX_BYTES = 3;

/**
 * `waiting`: for room in the queue, or for its table's keys. `behind`: an earlier row with the same key.
 * `ready`: for a batch. `flying`: in a request. `resting`: before a resend. `gone`: acknowledged or dropped.
 */
export type RowState = 'waiting' | 'behind' | 'ready' | 'flying' | 'resting' | 'gone';

/** A row from `put` until its acknowledgement. */
export class Row {
  readonly lane: Lane;
  readonly account: Account;
  readonly operation: Operation;
  /** Its place among its writer's rows. */
  readonly serial: number;
  readonly length: number;
  readonly slots: number;
  slab: Slab;
  start: number;
  bytes = 0;
  units = 0;
  hash = 0;
  state: RowState = 'waiting';
  /** Its neighbours among the rows with the same key. */
  earlier: Row | undefined = undefined;
  later: Row | undefined = undefined;
  /** The next row of its table that is ready. */
  next: Row | undefined = undefined;
  sends = 0;
  refusals = 0;
  /** When it first failed, on its table's clock; -1 before that. */
  failedAt = -1;
  /** It was in a batch that DynamoDB rejected, so it travels alone to show whether it is the cause. */
  suspect = false;

  /** Takes the item that is in `scratch`, wrapped and followed by a comma, so that neighbours are sent in one copy. */
  constructor(lane: Lane, account: Account, operation: Operation, end: number) {
    const prefix = PREFIXES[operation];
    const from = ITEM_START - prefix.length;
    const length = end + SUFFIX_BYTES - from;
    scratch.set(prefix, from);
    view.setUint32(end, 0x7d7d2c00); // }},
    this.lane = lane;
    this.account = account;
    this.operation = operation;
    this.serial = account.open();
    this.length = length;
    this.slots = Math.min(BATCH_SLOTS, Math.ceil(length / SLOT_BYTES));
    this.slab = lane.slabs.slabFor(length);
    this.start = this.slab.add(scratch, from, length);
  }

  get json(): string {
    return this.slab.buffer.toString(
      'utf8',
      this.start + PREFIXES[this.operation].length,
      this.start + this.length - SUFFIX_BYTES,
    );
  }

  get key(): RowKey {
    return wireKey(this.lane.name, this.lane.schema?.keys ?? [], JSON.parse(this.json));
  }

  /** Moves a row that falls behind its neighbours out of their slab, which it would keep from being reused. */
  detach(): void {
    const shared = this.slab;
    if (shared.buffer.length < 2 * this.length) return;
    this.slab = new Slab(Buffer.allocUnsafeSlow(this.length));
    this.start = this.slab.add(shared.buffer, this.start, this.length);
    shared.release();
  }
}
