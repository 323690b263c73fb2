import { ByteWriter } from './byte-writer.ts';
import type { Codec, FileEncoder, RecordEncoder } from './format.ts';

const NOTHING = new Uint8Array(0);

export function textExtension(extension: string): (codec: Codec | undefined) => string {
  return (codec) => (codec ? `${extension}.${codec.extension}` : extension);
}

/** Files that are a header and then their records' bytes, compressed a chunk at a time. */
export async function textFiles(codec: Codec | undefined, header = ''): Promise<() => FileEncoder> {
  const compress = codec?.compressAside ?? (await codec?.load());
  return () => {
    let isEmpty = true;
    const write = async (records: Uint8Array): Promise<Uint8Array> => {
      const chunk = isEmpty && header ? Buffer.concat([Buffer.from(header), records]) : records;
      isEmpty = false;
      return compress ? compress(chunk) : chunk;
    };
    // A compressed file with no records still needs one member to be valid.
    return { write, end: async () => (isEmpty ? write(NOTHING) : NOTHING) };
  };
}

/** Collects the line that `lineOf` makes of each record. */
export function lineEncoder(lineOf: (record: unknown) => string): RecordEncoder {
  const out = new ByteWriter();
  return {
    get length() {
      return out.at;
    },
    append(record) {
      out.utf8(lineOf(record));
      out.byte(0x0a);
    },
    take: () => out.take(),
  };
}
