import { badInput } from '@penstock/errors';

const SECONDS: Record<string, number> = { d: 86_400, h: 3600, m: 60, s: 1 };
const PART = /(\d+(?:\.\d+)?) *(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?) */gi;

/** In seconds. A bare number is refused, since nobody agrees on its unit. */
export function parseDuration(text: string): number {
  let seconds = 0;
  const rest = text.trim().replace(PART, (_, amount: string, unit: string) => {
    seconds += Number(amount) * (SECONDS[unit.charAt(0).toLowerCase()] ?? 0);
    return '';
  });
  if (rest !== '' || !(seconds >= 0.001 && Number.isFinite(seconds))) {
    throw badInput(`${JSON.stringify(text)} is not a length of time.`, 'Write one such as 90s, 30m, 1h, 1h30m or 2d.');
  }
  return Math.round(seconds * 1000) / 1000;
}

/** The two largest units, rounded up, in a form that `parseDuration` reads. */
export function formatDuration(seconds: number): string {
  const step = seconds > 86_400 ? 3600 : seconds > 3600 ? 60 : 1;
  let rest = Math.ceil(seconds / step) * step;
  let text = '';
  for (const [unit, size] of Object.entries(SECONDS)) {
    if (rest >= size) text += `${Math.floor(rest / size)}${unit}`;
    rest %= size;
  }
  return text || '0s';
}
