import { crc32 } from 'node:zlib';
import type { Unprocessed } from './transport.ts';

interface Reply {
  status: number;
  /** The `x-amz-crc32` header. */
  checksum: string | undefined;
  body: Buffer;
}

const ALL_WRITTEN = Buffer.from('{"UnprocessedItems":{}}');
const ALL_WRITTEN_CHECKSUM = String(crc32(ALL_WRITTEN));

/** Returns the rows that were left unprocessed, or throws an error shaped like the SDK's. */
export function readReply({ status, checksum, body }: Reply): Unprocessed | undefined {
  if (status === 200 && checksum === ALL_WRITTEN_CHECKSUM && body.equals(ALL_WRITTEN)) return undefined;
  verifyChecksum(body, checksum);
  if (status === 200) return unprocessedOf(JSON.parse(body.toString()));
  const text = body.toString();
  const { __type = `HTTP ${status}`, message, Message, ThrottlingReasons, throttlingReasons } = parseError(text);
  throw Object.assign(new Error(String(message ?? Message ?? text.slice(0, 200))), {
    name: String(__type).replace(/^.*#/, ''),
    $metadata: { httpStatusCode: status },
    ThrottlingReasons: ThrottlingReasons ?? throttlingReasons,
  });
}

export function verifyChecksum(body: Buffer, checksum: string | undefined): void {
  if (checksum !== undefined && Number(checksum) !== crc32(body)) {
    throw new Error('The reply was damaged on its way: its x-amz-crc32 checksum does not match');
  }
}

/** Rows are acknowledged by their absence, so a reply of any other shape must not pass for a success. */
function unprocessedOf(reply: unknown): Unprocessed | undefined {
  const isRecord = (value: unknown): value is Record<string, unknown> =>
    typeof value === 'object' && value !== null && !Array.isArray(value);
  if (isRecord(reply) && !('__type' in reply)) {
    const items = reply.UnprocessedItems ?? {};
    if (isRecord(items) && Object.values(items).every(Array.isArray)) return items as Unprocessed;
  }
  throw new Error('The reply is not an answer to BatchWriteItem');
}

/** A proxy or a load balancer answers in HTML, or not at all. */
function parseError(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}
