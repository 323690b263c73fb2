import type { SourceRecord } from '../../source.ts';
import type { JsonLayout } from '../layout.ts';
import type { Format } from '../settings.ts';
import { plainItem } from './dynamodb.ts';
import { endOfValue, recordIn, SCAN_START } from './parser.ts';

const TYPED_START = /^\{\s*(?:"Item"\s*:\s*\{\s*)?"[^"]*"\s*:\s*\{\s*"(?:[SNB]S?|BOOL|NULL|L|M)"\s*:/;

function isTyped(record: SourceRecord): boolean {
  try {
    return Object.keys(plainItem(record)).length > 0;
  } catch {
    return false;
  }
}

/** Tells the framings apart by the first record, and by the next lines in case that one is damaged. */
export function detectJson(head: string, newline: string, format?: Format): Pick<JsonLayout, 'framing' | 'typed'> {
  const text = head.trimStart();
  const lines = text.split(newline, 20).map((line) => line.trimEnd());
  const lineRecord = lines.map((line) => (line.startsWith('{') ? recordIn(line) : undefined)).find(Boolean);
  const opening = (SCAN_START.exec(text) ?? /^\[/.exec(text))?.[0] ?? '';
  const inner = text.slice(opening.length).trimStart();
  const valueAt = (from: string) => from.slice(0, Math.max(0, endOfValue(from, 0)));
  const looksTyped = (from: string, fallback?: SourceRecord) => {
    const first = recordIn(valueAt(from)) ?? fallback;
    return first ? isTyped(first) : TYPED_START.test(from);
  };

  // A filter can leave a page empty.
  const isEmptyPage = inner.startsWith(']') && recordIn(valueAt(text))?.Count === 0;
  const isScan = opening.length > 1 && (looksTyped(inner) || isEmptyPage);
  if (isScan && (format ?? 'dynamodb-json') === 'dynamodb-json') return { framing: 'scan', typed: true };
  const isArray = opening === '[' && format !== 'jsonl';
  const typed = format ? format === 'dynamodb-json' : looksTyped(isArray ? inner : text, lineRecord);
  if (isArray) return { framing: 'array', typed };

  const first = valueAt(text);
  const sharesLine = /^[ \t,]*[{,]/.test(text.slice(first.length, first.length + 80));
  const isStream = recordIn(first) ? first.includes(newline) || sharesLine : !lineRecord && lines[0] === '{';
  return { framing: isStream && format !== 'jsonl' ? 'stream' : 'lines', typed };
}
