export { AWAITING, Cursor, OURS } from './cursor.ts';
export { guardThread } from './guard.ts';
export { Supervised, type ThreadLimits } from './supervised.ts';
