import { badInput, messageOf, PenstockError } from '@penstock/errors';
import { parseCount } from '@penstock/rate';
import { z } from 'zod';

/** A flag whose text goes through a parser that throws a PenstockError. */
export function parsedBy<Value>(parse: (text: string) => Value) {
  return z.string().transform((text, context) => {
    try {
      return parse(text);
    } catch (error) {
      const params = { hint: error instanceof PenstockError ? error.hint : undefined };
      context.addIssue({ code: 'custom', message: messageOf(error), params });
      return z.NEVER;
    }
  });
}

export const count = parsedBy(parseCount);
export const toggle = z.boolean().default(false);
export const text = z.string().min(1, 'it is empty.').optional();

export function between(least: number, most = Number.MAX_SAFE_INTEGER) {
  return parsedBy((given) => {
    const value = parseCount(given);
    if (value >= least && value <= most) return value;
    throw badInput(`${given} is ${value < least ? `less than ${least}` : `more than ${most}`}.`);
  }).optional();
}

/** Checks the flags that a command uses, and names the first bad one as it was typed. */
export function parseFlags<Shape extends z.ZodRawShape>(flags: unknown, shape: Shape): z.output<z.ZodObject<Shape>> {
  const result = z.object(shape).safeParse(flags);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const flag = `--${String(issue?.path[0]).replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
  throw badInput(`${flag}: ${issue?.message}`, issue?.code === 'custom' ? issue.params?.hint : undefined);
}
