const QUOTE = 0x22;
const BACKSLASH = 0x5c;
/** Up to here a loop over the characters beats the call into Node. */
const SHORT_STRING = 40;
/** What follows the backslash, for each byte that JSON escapes. */
const ESCAPES = new Uint8Array(256).fill(0x75, 0, 0x20);
for (const [raw, letter] of ['""', '\\\\', '\bb', '\ff', '\nn', '\rr', '\tt']) {
  ESCAPES[raw?.charCodeAt(0) ?? 0] = letter?.charCodeAt(0) ?? 0;
}

declare global {
  interface String {
    /** In Node 20, though not in the ES2023 library. */
    isWellFormed(): boolean;
  }
}

/** JSON's scalars, written as UTF-8 into a buffer that grows. The bytes are those of `JSON.stringify`. */
export class ByteWriter {
  bytes: Buffer = Buffer.allocUnsafeSlow(16 * 1024);
  at = 0;
  #view = new DataView(this.bytes.buffer);

  reserve(more: number): void {
    if (this.at + more > this.bytes.length) this.#grow(more, this.at);
  }

  byte(byte: number): void {
    this.reserve(1);
    this.bytes[this.at++] = byte;
  }

  /** Text that needs neither quotes nor escapes. */
  ascii(text: string): void {
    const { length } = text;
    this.reserve(length);
    const { bytes, at } = this;
    if (length > SHORT_STRING) bytes.write(text, at, 'latin1');
    else for (let i = 0; i < length; i++) bytes[at + i] = text.charCodeAt(i);
    this.at = at + length;
  }

  number(value: number): void {
    if ((value | 0) === value && value >= 0) {
      this.#digits(value | 0, 1);
      return;
    }
    // A decimal this short that reads back as the value is the one that V8 would print, several times slower.
    const hundredths = Math.round(value * 100);
    if (!(hundredths > 0 && hundredths < 2 ** 31 && hundredths / 100 === value)) {
      this.ascii(`${value}`);
      return;
    }
    this.#digits((hundredths / 100) | 0, 1);
    this.byte(0x2e);
    this.#digits((hundredths | 0) % 100, 2);
    if (this.bytes[this.at - 1] === 0x30) this.at--;
  }

  /** With zeros in front, up to `width`. */
  #digits(whole: number, width: number): void {
    this.reserve(10);
    const { bytes, at } = this;
    let end = at + 1;
    for (let rest = whole; rest > 9; rest = (rest / 10) | 0) end++;
    end = Math.max(end, at + width);
    this.at = end;
    for (let rest = whole; end > at; rest = (rest / 10) | 0) bytes[--end] = 0x30 + (rest % 10);
  }

  /** `before` and `after` are bytes of punctuation, or 0: a key goes out with its comma and colon in one call. */
  string(text: string, before = 0, after = 0): void {
    const { length } = text;
    if (length <= SHORT_STRING) {
      this.reserve(length + 4);
      const { bytes } = this;
      let at = this.at;
      if (before !== 0) bytes[at++] = before;
      bytes[at++] = QUOTE;
      let unusual = 0;
      for (let i = 0; i < length; i++) {
        const code = text.charCodeAt(i);
        unusual |= (code >> 7) | (ESCAPES[code & 0x7f] as number);
        bytes[at++] = code;
      }
      bytes[at++] = QUOTE;
      if (after !== 0) bytes[at++] = after;
      if (unusual === 0) {
        this.at = at;
        return;
      }
    }
    if (before !== 0) this.byte(before);
    this.#longString(text);
    if (after !== 0) this.byte(after);
  }

  /** Lets Node copy the text, then looks for bytes to escape four at a time. */
  #longString(text: string): void {
    if (!text.isWellFormed()) {
      // UTF-8 has no bytes for half a surrogate pair; JSON has an escape.
      const json = JSON.stringify(text);
      this.reserve(json.length * 3);
      this.at += this.bytes.write(json, this.at);
      return;
    }
    this.reserve(text.length * 3 + 2);
    this.bytes[this.at] = QUOTE;
    const start = this.at + 1;
    const end = start + this.bytes.write(text, start);
    const clean = cleanUntil(this.#view, start, end);
    this.at = clean === end ? end : this.#escape(clean, end);
    this.byte(QUOTE);
  }

  /** Moves the bytes out of the way, and copies them back with their escapes. Gives the new end. */
  #escape(start: number, end: number): number {
    const length = end - start;
    if (start + length * 6 + 8 > this.bytes.length) this.#grow(length * 5 + 8, end);
    const { bytes } = this;
    const view = this.#view;
    let from = start + length * 5 + 4;
    const last = from + length;
    bytes.copyWithin(from, start, end);
    let to = start;
    while (from < last) {
      const four = view.getInt32(from, true);
      if (from + 4 <= last && (suspects(four) & 0x80808080) === 0) {
        view.setInt32(to, four, true);
        from += 4;
        to += 4;
        continue;
      }
      for (const stop = Math.min(last, from + 16); from < stop; ) {
        const byte = bytes[from++] as number;
        const letter = ESCAPES[byte] as number;
        if (letter !== 0) bytes[to++] = BACKSLASH;
        bytes[to++] = letter || byte;
        if (letter === 0x75) to += bytes.write(byte.toString(16).padStart(4, '0'), to, 'latin1');
      }
    }
    return to;
  }

  #grow(more: number, used: number): void {
    const larger = Buffer.allocUnsafeSlow(Math.max(this.bytes.length * 2, used + more));
    this.bytes.copy(larger, 0, 0, used);
    this.bytes = larger;
    this.#view = new DataView(larger.buffer);
  }
}

/** The place of the first byte that needs an escape, or `end`. The test of `suspects` is spelled out for speed. */
function cleanUntil(view: DataView, start: number, end: number): number {
  let at = start | 0;
  for (const last = (end - 16) | 0; at <= last; at = (at + 16) | 0) {
    const a = view.getInt32(at, true);
    const b = view.getInt32(at + 4, true);
    const c = view.getInt32(at + 8, true);
    const d = view.getInt32(at + 12, true);
    const found =
      ((((a ^ 0x02020202) - 0x21212121) | ((a ^ 0x5c5c5c5c) - 0x01010101)) & ~a) |
      ((((b ^ 0x02020202) - 0x21212121) | ((b ^ 0x5c5c5c5c) - 0x01010101)) & ~b) |
      ((((c ^ 0x02020202) - 0x21212121) | ((c ^ 0x5c5c5c5c) - 0x01010101)) & ~c) |
      ((((d ^ 0x02020202) - 0x21212121) | ((d ^ 0x5c5c5c5c) - 0x01010101)) & ~d);
    if (found & 0x80808080) break;
  }
  while (at < end && ESCAPES[view.getUint8(at)] === 0) at++;
  return at;
}

/** Sets a byte's top bit if one of the four is a control character, a quote or a backslash. */
function suspects(four: number): number {
  // Flipping bit 1 moves the quote to 0x20, next to the control characters, so one subtraction finds both.
  return (((four ^ 0x02020202) - 0x21212121) | 0 | (((four ^ 0x5c5c5c5c) - 0x01010101) | 0)) & ~four;
}
