// Reads DynamoDB's JSON where it lies. Parsing both sides of a comparison cost a verify several times the load's CPU.
// Each function gives up on what it does not expect, such as white space, and leaves that to `JSON.parse`.

const QUOTE = 0x22;
const COMMA = 0x2c;
const COLON = 0x3a;
const BACKSLASH = 0x5c;
const OPEN_LIST = 0x5b;
const CLOSE_LIST = 0x5d;
const OPEN_MAP = 0x7b;
const CLOSE_MAP = 0x7d;
/** Members that are out of order are searched for one by one, which takes too long in a wider map. */
const MAX_UNORDERED = 256;
const RESPONSES = '"Responses":{';
const ATTRIBUTES = Buffer.from('{"Attributes":');

/** Where the string that opens at `start` ends, or -1. */
function endOfString(bytes: Uint8Array, start: number, limit: number): number {
  for (let at = start + 1; at < limit; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) return at + 1;
    if (byte === BACKSLASH) at++;
  }
  return -1;
}

/** Where the map or list that opens at `start` ends, or -1. */
function endOfContainer(bytes: Uint8Array, start: number, limit: number): number {
  if (bytes[start] !== OPEN_MAP && bytes[start] !== OPEN_LIST) return -1;
  for (let at = start, depth = 0; at >= 0 && at < limit; ) {
    const byte = bytes[at];
    if (byte === QUOTE) {
      at = endOfString(bytes, at, limit);
      continue;
    }
    at++;
    if (byte === OPEN_MAP || byte === OPEN_LIST) depth++;
    else if ((byte === CLOSE_MAP || byte === CLOSE_LIST) && --depth === 0) return at;
  }
  return -1;
}

/** Where the value starts of the member at `start`, or -1. */
function endOfName(bytes: Uint8Array, start: number, limit: number): number {
  const end = bytes[start] === QUOTE ? endOfString(bytes, start, limit) : -1;
  return bytes[end] === COLON ? end + 1 : -1;
}

function sameBytes(left: Uint8Array, leftAt: number, right: Uint8Array, rightAt: number, length: number): boolean {
  for (let at = 0; at < length; at++) if (left[leftAt + at] !== right[rightAt + at]) return false;
  return true;
}

export interface CutReply {
  /** The reply with an empty list in place of the items. */
  rest: Buffer;
  /** The JSON of each item, and that of its values for the wanted names. */
  items: { text: string; values: string[] }[];
}

/** Takes the items out of the reply to a `BatchGetItem` of one table. */
export function cutItems(body: Buffer, names: readonly string[]): CutReply | undefined {
  const limit = body.length;
  let member = body[0] === OPEN_MAP ? 1 : -1;
  while (member > 0 && body.toString('latin1', member, member + RESPONSES.length) !== RESPONSES) {
    const end = endOfContainer(body, endOfName(body, member, limit), limit);
    member = body[end] === COMMA ? end + 1 : -1;
  }
  const list = member > 0 ? endOfName(body, member + RESPONSES.length, limit) : -1;
  if (body[list] !== OPEN_LIST) return undefined;

  const wanted = names.map((name) => Buffer.from(`${JSON.stringify(name)}:`));
  const items: CutReply['items'] = [];
  let at = list;
  do {
    const start = ++at;
    if (body[start] !== OPEN_MAP) return undefined;
    const values = names.map(() => '');
    do {
      const value = endOfName(body, at + 1, limit);
      const end = endOfContainer(body, value, limit);
      if (end < 0) return undefined;
      for (let which = 0; which < wanted.length; which++) {
        const name = wanted[which] as Buffer;
        if (sameBytes(name, 0, body, at + 1, name.length)) values[which] = body.toString('utf8', value, end);
      }
      at = end;
    } while (body[at] === COMMA);
    if (body[at++] !== CLOSE_MAP || values.includes('')) return undefined;
    items.push({ text: body.toString('utf8', start, at), values });
  } while (body[at] === COMMA);
  // Anything after the list would be the items of a second table.
  if (body[at] !== CLOSE_LIST || body[at + 1] !== CLOSE_MAP) return undefined;
  return { rest: Buffer.concat([body.subarray(0, list + 1), body.subarray(at)]), items };
}

/** The JSON of the item in a write's reply that has nothing else. */
export function cutOld(body: Buffer): string | undefined {
  if (!sameBytes(ATTRIBUTES, 0, body, 0, ATTRIBUTES.length)) return undefined;
  const end = endOfContainer(body, ATTRIBUTES.length, body.length);
  return end === body.length - 1 && body[end] === CLOSE_MAP ? body.toString('utf8', ATTRIBUTES.length, end) : undefined;
}

/** Walks two texts in step. Both lie in one buffer, the left one first. */
class Matcher {
  #bytes = Buffer.allocUnsafeSlow(64 << 10);
  #left = 0;
  #right = 0;
  #middle = 0;
  #end = 0;
  /** Where the left members start that still lack a partner, for each of the maps that are open. */
  readonly #unmatched: number[] = [];

  match(left: string, right: string): boolean {
    const most = 3 * (left.length + right.length);
    if (most > this.#bytes.length) this.#bytes = Buffer.allocUnsafeSlow(most);
    this.#left = 0;
    this.#right = this.#middle = this.#bytes.write(left);
    this.#end = this.#middle + this.#bytes.write(right, this.#middle);
    this.#unmatched.length = 0;
    return this.#value() && this.#left === this.#middle && this.#right === this.#end;
  }

  #value(): boolean {
    const bytes = this.#bytes;
    const first = bytes[this.#left];
    if (first !== bytes[this.#right]) return false;
    if (first === QUOTE) return this.#string();
    if (first === OPEN_MAP) return this.#map();
    if (first === OPEN_LIST) return this.#list();
    // What remains is `true` and `false`.
    const length = first === 0x74 ? 4 : 5;
    this.#left += length;
    this.#right += length;
    return sameBytes(bytes, this.#left - length, bytes, this.#right - length, length);
  }

  /** Moves on only if the strings are the same. */
  #string(): boolean {
    const bytes = this.#bytes;
    const distance = this.#right - this.#left;
    for (let at = this.#left + 1, limit = this.#middle; at < limit; at++) {
      const byte = bytes[at];
      if (byte !== bytes[at + distance]) return false;
      if (byte === QUOTE) {
        this.#left = at + 1;
        this.#right = at + 1 + distance;
        return true;
      }
      if (byte === BACKSLASH && bytes[++at] !== bytes[at + distance]) return false;
    }
    return false;
  }

  /** Passes `byte` if both sides have it next. */
  #pass(byte: number): boolean {
    if (this.#bytes[this.#left] !== byte || this.#bytes[this.#right] !== byte) return false;
    this.#left++;
    this.#right++;
    return true;
  }

  #list(): boolean {
    this.#pass(OPEN_LIST);
    if (this.#pass(CLOSE_LIST)) return true;
    do if (!this.#value()) return false;
    while (this.#pass(COMMA));
    return this.#pass(CLOSE_LIST);
  }

  #name(): boolean {
    return this.#bytes[this.#left] === QUOTE && this.#bytes[this.#right] === QUOTE && this.#string();
  }

  #map(): boolean {
    this.#pass(OPEN_MAP);
    if (this.#pass(CLOSE_MAP)) return true;
    do {
      if (!this.#name()) return this.#membersInAnyOrder();
      if (!this.#pass(COLON) || !this.#value()) return false;
    } while (this.#pass(COMMA));
    return this.#pass(CLOSE_MAP);
  }

  /** DynamoDB returns the members of a map in an order of its own. */
  #membersInAnyOrder(): boolean {
    const bytes = this.#bytes;
    const unmatched = this.#unmatched;
    const outer = unmatched.length;
    let end = this.#left - 1;
    do {
      if (unmatched.push(end + 1) - outer > MAX_UNORDERED) return false;
      end = endOfContainer(bytes, endOfName(bytes, end + 1, this.#middle), this.#middle);
    } while (bytes[end] === COMMA);
    if (bytes[end] !== CLOSE_MAP) return false;

    do {
      let at = unmatched.length - 1;
      for (; at >= outer; at--) {
        this.#left = unmatched[at] as number;
        if (this.#name()) break;
      }
      if (at < outer) return false;
      unmatched[at] = unmatched[unmatched.length - 1] as number;
      unmatched.pop();
      if (!this.#pass(COLON) || !this.#value()) return false;
    } while (bytes[this.#right++] === COMMA);
    this.#left = end + 1;
    return unmatched.length === outer && bytes[this.#right - 1] === CLOSE_MAP;
  }
}

const matcher = new Matcher();

/**
 * True if two items have the same bytes, but for the order within their maps. False proves nothing, as equal values
 * can be spelled in several ways.
 */
export function sameText(left: string, right: string): boolean {
  return left.length === right.length && (left === right || matcher.match(left, right));
}
