// For others that write JSON straight to bytes.
export { copyText } from './rows/text.ts';
export { unitAt } from './rows/unit.ts';
