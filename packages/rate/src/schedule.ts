/**
 * A table's cap is a line of time, and a lease books the next free stretch of it: 50 units under a cap of 1,000
 * book 50 ms. Threads are served in the order they ask, and one that dies takes only its own booking with it.
 *
 * This is the arithmetic of the script in lease.ts, for the simulation. A test holds the two together.
 */

export interface LeaseRequest {
  /** The fleet's write units a second for this table. */
  cap: number;
  /** The most units that the thread could spend. */
  wanted: number;
  /** The fewest that are of any use, granted whatever the thread's share. Default 1. */
  needed?: number | undefined;
}

export interface Grant {
  /** 0 if the fleet has just moved on from this cap. */
  units: number;
  /** How long until the units may be spent. */
  waitMs: number;
  /** The most that a lease gets at present, unless it needs more. */
  shareUnits: number;
}

export interface Schedule {
  cap: number;
  /** When the last lease was made, and how far the bookings reached beyond that. */
  at: number;
  bookedMs: number;
  formerCap: number;
  changedAt: number;
}

/**
 * Ten seconds can also hold the units of CATCH_UP_MS before them, of blocks still in hand (HOLD_MS in
 * allowance.ts) and of one more block: 650 ms in all. At this pace that comes to 104.4% of the cap.
 */
export const PACE = 0.98;
/** Unbooked time stays on offer for this long, which hides the trip to Redis. */
export const CATCH_UP_MS = 150;
export const LARGEST_BLOCK_MS = 100;
/** Blocks halve as the line grows by this much, so 3 threads wait 0.1 s for their turn and 1,000 wait 0.5 s. */
export const HALVING_MS = 60;
/** Threads learn of a new cap at different times. For this long, those who still ask under the old one get nothing. */
export const CHANGEOVER_MS = 1000;
/** Bookings under the old cap are dropped as threads learn of the new one, which takes about this long. */
export const HANDOVER_MS = 250;

export function book(
  stored: Schedule | undefined,
  { cap, wanted, needed = 1 }: LeaseRequest,
  now: number,
): { schedule: Schedule; grant: Grant } {
  const last = stored ?? { cap, at: now, bookedMs: 0, formerCap: 0, changedAt: 0 };
  let { formerCap, changedAt } = last;
  let bookedMs = Math.max(last.bookedMs - Math.max(0, now - last.at), -CATCH_UP_MS);

  if (cap !== last.cap) {
    if (cap === formerCap && Math.abs(now - changedAt) < CHANGEOVER_MS) {
      return { schedule: last, grant: { units: 0, waitMs: HANDOVER_MS, shareUnits: 1 } };
    }
    formerCap = last.cap;
    changedAt = now;
    bookedMs = Math.min(Math.max(bookedMs, 0), HANDOVER_MS);
  }

  const unitsPerMs = (cap * PACE) / 1000;
  const waitMs = Math.max(bookedMs, 0);
  const shareMs = LARGEST_BLOCK_MS * 2 ** (-waitMs / HALVING_MS) + (waitMs - bookedMs);
  const shareUnits = Math.max(1, Math.floor(shareMs * unitsPerMs));
  const units = Math.max(Math.ceil(needed), Math.min(Math.ceil(wanted), shareUnits));
  return {
    schedule: { cap, at: now, bookedMs: bookedMs + units / unitsPerMs, formerCap, changedAt },
    grant: { units, waitMs: Math.ceil(waitMs), shareUnits },
  };
}
