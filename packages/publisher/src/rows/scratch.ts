import { InvalidValue } from './invalid-value.ts';

export const MAX_ITEM_BYTES = 409_600;
/** No item within the limit encodes to this much, and one more value of any kind still fits after it. */
export const MAX_WIRE_BYTES = 5 << 20;
/** Where an item starts. Before it is room for the request that wraps it. */
export const ITEM_START = 24;

/**
 * Every row is encoded here first, so no write has to check for room or grow a buffer.
 * Only the pages that have been written to take memory.
 */
export const scratch = Buffer.allocUnsafeSlow(8 << 20);
export const view = new DataView(scratch.buffer);

/** The stored size of the row so far, as DynamoDB counts it. */
export const stored = { bytes: 0 };

export function tooLarge(): InvalidValue {
  return new InvalidValue(`takes the item over DynamoDB's size limit of 400 KB (${MAX_ITEM_BYTES} bytes)`);
}

export function writeAscii(text: string, at: number): number {
  const bytes = scratch;
  for (let index = 0; index < text.length; index++) bytes[at++] = text.charCodeAt(index);
  return at;
}
