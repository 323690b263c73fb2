// Records repeat the same attribute names in the same order, so a name is encoded once, and found by following the
// name before it.

/** With its closing quote and its colon, such a name fills four words. */
const MAX_LENGTH = 14;
const PLAIN = /^[ !#-[\]-~]+$/;
/** Beyond this, names are data, and the further ones are not kept. */
const MAX_NAMES = 2_048;

class Name {
  readonly text: string;
  readonly first: number = 0;
  readonly second: number = 0;
  readonly third: number = 0;
  readonly fourth: number = 0;
  /** The name that came after it last time. */
  next: Name = this;

  constructor(text: string) {
    const bytes = Buffer.from(`${text}":`.padEnd(16), 'latin1');
    this.text = text;
    this.first = bytes.readInt32LE(0);
    this.second = bytes.readInt32LE(4);
    this.third = bytes.readInt32LE(8);
    this.fourth = bytes.readInt32LE(12);
  }
}

/** The names that one encoder has written. */
export class Names {
  readonly #known = new Map<string, Name>();
  #last = new Name('_');

  /** Writes `name":`, and up to 16 bytes in all. False for a name that is long or needs escapes, and was not written. */
  write(text: string, words: DataView, at: number): boolean {
    const expected = this.#last.next;
    const name = expected.text === text ? expected : this.#find(text);
    if (name === undefined) return false;
    this.#last = name;
    words.setInt32(at, name.first, true);
    words.setInt32(at + 4, name.second, true);
    words.setInt32(at + 8, name.third, true);
    words.setInt32(at + 12, name.fourth, true);
    return true;
  }

  #find(text: string): Name | undefined {
    if (text.length > MAX_LENGTH) return undefined;
    let name = this.#known.get(text);
    if (name === undefined) {
      if (this.#known.size >= MAX_NAMES || !PLAIN.test(text)) return undefined;
      name = new Name(text);
      this.#known.set(text, name);
    }
    this.#last.next = name;
    return name;
  }
}
