import { createHash } from 'node:crypto';

/** 128 bits that name one family of streams: one stream for each index. */
export type StreamKey = readonly [number, number, number, number];

export function streamKey(...parts: string[]): StreamKey {
  const hash = createHash('sha256').update(JSON.stringify(parts)).digest();
  return [hash.readInt32LE(0), hash.readInt32LE(4), hash.readInt32LE(8), hash.readInt32LE(12)];
}

/** MurmurHash3's finaliser: a permutation of 32 bits in which every bit moves every other. */
function scramble(word: number): number {
  const first = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2ae35);
  return second ^ (second >>> 16);
}

/** The xoshiro128** algorithm of Blackman and Vigna: 128 bits of state in 32-bit arithmetic, which V8 keeps unboxed. */
export class Generator {
  #a = 0;
  #b = 0;
  #c = 0;
  #d = 0;

  /** Every step can be undone, so no two indexes start from the same state. */
  constructor(key: StreamKey, index: number) {
    const a = scramble(key[0] ^ index);
    const b = scramble(((key[1] ^ (index / 2 ** 32)) + a) | 0);
    const c = scramble((key[2] + b) | 0);
    const d = scramble((key[3] + c) ^ a);
    this.#a = scramble((a + d) | 0);
    this.#b = scramble((b + this.#a) | 0);
    this.#c = c;
    this.#d = d;
  }

  /** 32 bits, signed. */
  protected word(): number {
    const b = this.#b;
    const times5 = Math.imul(b, 5);
    const c = this.#c ^ this.#a;
    const d = this.#d ^ b;
    this.#a ^= d;
    this.#b = b ^ c;
    this.#c = c ^ (b << 9);
    this.#d = (d << 11) | (d >>> 21);
    return Math.imul((times5 << 7) | (times5 >>> 25), 9);
  }

  /** A whole number of 53 bits. */
  protected wide(): number {
    return (this.word() >>> 11) * 2 ** 32 + (this.word() >>> 0);
  }

  /** Uniform in [0, 1). */
  protected unit(): number {
    return this.wide() / 2 ** 53;
  }

  /** As many calls of `word`, with the state in registers. */
  protected fill(words: Int32Array, count: number): void {
    let a = this.#a;
    let b = this.#b;
    let c = this.#c;
    let d = this.#d;
    for (let at = 0; at < count; at++) {
      const times5 = Math.imul(b, 5);
      words[at] = Math.imul((times5 << 7) | (times5 >>> 25), 9);
      const shifted = b << 9;
      c ^= a;
      d ^= b;
      b ^= c;
      a ^= d;
      c ^= shifted;
      d = (d << 11) | (d >>> 21);
    }
    this.#a = a;
    this.#b = b;
    this.#c = c;
    this.#d = d;
  }
}
