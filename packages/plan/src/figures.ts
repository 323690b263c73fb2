const BYTE_UNITS = ['B', 'kB', 'MB', 'GB', 'TB', 'PB'];

export function whole(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

/** Such as "1 row" and "2,000 rows". */
export function counted(value: number, noun: string): string {
  return `${whole(value)} ${noun}${Math.round(value) === 1 ? '' : 's'}`;
}

export function dollars(value: number): string {
  if (value > 0 && value < 0.005) return '<$0.01';
  return `$${value.toLocaleString('en-US', { minimumFractionDigits: 2, maximumFractionDigits: 2 })}`;
}

export function percent(share: number): string {
  return `${Number((share * 100).toPrecision(2))}%`;
}

export function size(bytes: number): string {
  const power = Math.min(BYTE_UNITS.length - 1, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${BYTE_UNITS[power]}`;
}

export function sum<Item>(items: Iterable<Item>, amount: (item: Item) => number): number {
  let total = 0;
  for (const item of items) total += amount(item);
  return total;
}
