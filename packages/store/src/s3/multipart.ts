import type { CompletedPart } from '@aws-sdk/client-s3';
import { lostUpload } from '../contract.ts';
import type { Bucket, Call } from './bucket.ts';
import { isOurs, writerMark } from './create-object.ts';
import { faultOf, isMissing } from './faults.ts';

const CONFLICT_TRIES = 3;

/** The requests of one multipart upload. */
export class Multipart {
  /** Rejects if the upload could not be started. */
  readonly id: Promise<string | undefined>;
  private readonly bucket: Bucket;
  private readonly target: { Bucket: string; Key: string };
  private readonly call: Call;
  private readonly mark = writerMark();
  private readonly parts: CompletedPart[] = [];

  constructor(bucket: Bucket, key: string, signal: AbortSignal) {
    this.bucket = bucket;
    this.target = { Bucket: bucket.name, Key: key };
    this.call = { verb: 'write', key, signal, transfer: true };
    this.id = bucket.call({ ...this.call, transfer: false }, async (client, sdk, options) => {
      // The parts carry checksums unless the user turned those off for a store that refuses them.
      const checksums = (await client.config.requestChecksumCalculation()) === 'WHEN_SUPPORTED';
      const input = { ...this.target, Metadata: this.mark, ...(checksums && { ChecksumAlgorithm: 'CRC32' as const }) };
      return (await client.send(new sdk.CreateMultipartUploadCommand(input), options)).UploadId;
    });
  }

  /** One at a time. */
  async send(Body: Buffer): Promise<void> {
    const PartNumber = this.parts.length + 1;
    const input = { ...this.target, UploadId: await this.id, PartNumber, Body };
    const { ETag, ChecksumCRC32 } = await this.bucket.call(this.call, (client, sdk, options) =>
      client.send(new sdk.UploadPartCommand(input), options).catch((error: unknown) => {
        throw isMissing(error) ? this.lost() : error;
      }),
    );
    this.parts.push({ PartNumber, ETag, ChecksumCRC32 });
  }

  /** Gives false if the key is someone else's. */
  async complete(): Promise<boolean> {
    const input = { ...this.target, UploadId: await this.id, MultipartUpload: { Parts: this.parts }, IfNoneMatch: '*' };
    let conflicts = 0;
    const completed = await this.bucket.call(this.call, async (client, sdk, options) => {
      try {
        await client.send(new sdk.CompleteMultipartUploadCommand(input), options);
        return true;
      } catch (error) {
        const { status } = faultOf(error);
        // S3 wants a new upload after a conflict, and the parts are gone from memory. A few tries give the rival time
        // to appear, which settles the matter.
        if (status === 412 || isMissing(error) || (status === 409 && ++conflicts === CONFLICT_TRIES)) return false;
        throw error;
      }
    });
    const ours = completed || (await isOurs(this.bucket, this.target.Key, this.mark, this.call.signal));
    if (ours === undefined) throw this.lost();
    return ours;
  }

  private lost(): Error {
    return lostUpload(this.bucket.urlOf(this.target.Key));
  }
}

export async function abortMultipart(bucket: Bucket, Key: string, UploadId?: string, signal?: AbortSignal) {
  await bucket.call({ verb: 'discard the upload of', key: Key, signal }, (client, sdk, options) =>
    client
      .send(new sdk.AbortMultipartUploadCommand({ Bucket: bucket.name, Key, UploadId }), options)
      .catch((error: unknown) => (isMissing(error) ? undefined : Promise.reject(error))),
  );
}
