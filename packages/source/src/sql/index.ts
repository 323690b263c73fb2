export { planSql } from './plan.ts';
export { openSql } from './read.ts';
