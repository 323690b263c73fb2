import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { badInput, codeOf, messageOf, PenstockError } from '@penstock/errors';
import type { InputFile } from './input-file.ts';

export type Compression = 'gzip' | 'zstd';

export function compressionOf(head: Buffer): Compression | undefined {
  const magic = head.toString('hex', 0, 4);
  if (magic.startsWith('1f8b')) return 'gzip';
  return /^(28b52ffd|5.2a4d18)/.test(magic) ? 'zstd' : undefined;
}

async function* gunzip(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const output = createGunzip({ chunkSize: 64 * 1024 });
  let bytesRead = 0;
  let endOfData = 0;
  async function* measured(): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      const last = chunk.findLastIndex((byte) => byte !== 0);
      if (last >= 0) endOfData = bytesRead + last + 1;
      bytesRead += chunk.length;
      yield chunk;
    }
  }
  // A failure of either stream destroys the output, and so is thrown by the loop over it.
  pipeline(Readable.from(measured(), { objectMode: false }), output, () => {});
  yield* output;
  // zlib stops without a word at bytes that start no member. Only padding may be lost that way.
  if (output.bytesWritten < endOfData) throw new Error('other data follows the last member');
}

/** The whole content of a file, decompressed. */
export async function* contentOf(file: InputFile, compression: Compression | undefined): AsyncGenerator<Buffer> {
  if (!compression) return yield* file.read();
  const decompress = compression === 'gzip' ? gunzip : (await import('./zstd.ts')).unzstd;
  try {
    yield* decompress(file.read());
  } catch (error) {
    if (error instanceof PenstockError || codeOf(error) === 'ABORT_ERR') throw error;
    throw badInput(
      `${file.name} cannot be read as ${compression}: ${messageOf(error)}`,
      `It may be damaged or cut short. Check it with \`${compression} -t\`.`,
    );
  }
}
