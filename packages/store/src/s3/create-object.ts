import { randomUUID } from 'node:crypto';
import type { Bucket } from './bucket.ts';
import { faultOf } from './faults.ts';

const WRITER = 'penstock-writer';

/**
 * Metadata that marks an object as one writer's. If the reply to a conditional write is lost, its retry finds the key
 * taken, and only this tells by whom.
 */
export function writerMark(): Record<string, string> {
  return { [WRITER]: randomUUID() };
}

/** Whether the object carries this mark, or undefined if there is no object. */
export async function isOurs(bucket: Bucket, key: string, mark: Record<string, string>, signal?: AbortSignal) {
  const object = await bucket.head(key, signal);
  return object && object.Metadata?.[WRITER] === mark[WRITER];
}

/** One PutObject, unless the key is taken. */
export async function createObject(bucket: Bucket, Key: string, Body: Uint8Array, signal?: AbortSignal) {
  const Metadata = writerMark();
  let tries = 0;
  const created = await bucket.call({ verb: 'write', key: Key, signal, transfer: true }, (client, sdk, options) => {
    tries++;
    const command = new sdk.PutObjectCommand({ Bucket: bucket.name, Key, Body, Metadata, IfNoneMatch: '*' });
    return client.send(command, options).then(
      () => true,
      (error: unknown) => (faultOf(error).status === 412 ? false : Promise.reject(error)),
    );
  });
  return created || (tries > 1 && (await isOurs(bucket, Key, Metadata, signal)) === true);
}
