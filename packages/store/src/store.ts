export interface Entry {
  /** Relative to the store that listed it, with `/` between folders. */
  key: string;
  bytes: number;
  /** Changes when the content does: the ETag on S3, size and modification time in a folder. */
  version: string;
  /** The S3 storage class or tier, such as `GLACIER`, if the object cannot be read until it is restored. */
  archived?: string;
}

export interface ReadOptions {
  /** The bytes of `[start, end)`. */
  start?: number;
  end?: number;
  /** Fail with a PenstockError of kind `input` unless the file still has this `Entry.version`. */
  version?: string;
  /** The caller is done with each chunk when it asks for the next, so one buffer may serve them all. */
  reuse?: boolean;
  signal?: AbortSignal | undefined;
}

/** Only a folder uses these: its listing can skip subfolders, and can meet broken links. */
export interface ListOptions {
  /** Whether to look at a key at all. A subfolder's ends in `/`. */
  includes?(key: string): boolean;
  /** Whether to fail, and not skip the key, if it is a broken link, a pipe or a name that is not UTF-8. */
  needs?(key: string): boolean;
}

/** A file being written. Nobody can see it until `finish`. */
export interface Upload {
  /** Waits while too much is buffered. The chunk may be reused as soon as this resolves, and a later call may report its failure. */
  write(chunk: Uint8Array): Promise<void>;
  /** Makes the file visible, whole, unless the key is taken: then it discards the bytes and returns false. */
  finish(): Promise<boolean>;
  /** Discards the bytes. Never throws, and does nothing after `finish`. */
  abort(): Promise<void>;
}

/**
 * A folder or an S3 prefix. Files appear whole or not at all. Transient errors are retried with backoff; what remains
 * is a PenstockError: `service` if it may recover, `input` for a bucket that does not exist, `failed` for a full disk.
 */
export interface Store {
  /** An absolute path or `s3://bucket/prefix`, with no slash at the end. */
  readonly url: string;
  /** The store of a subfolder. */
  at(folder: string): Store;
  get(key: string): Promise<Buffer | undefined>;
  stat(key: string): Promise<Entry | undefined>;
  /** Streams a file that must exist, and resumes if the connection drops. */
  read(key: string, options?: ReadOptions): AsyncIterable<Buffer>;
  /** Writes or replaces. */
  put(key: string, body: Uint8Array | string): Promise<void>;
  /** Writes unless the key is taken. Of any number of racing callers with different bodies, one gets true. */
  create(key: string, body: Uint8Array | string): Promise<boolean>;
  upload(key: string): Upload;
  /** Every finished file at any depth, in key order. A folder that does not exist is empty. */
  list(options?: ListOptions): AsyncIterable<Entry>;
  /** The names of the immediate subfolders. */
  folders(): Promise<string[]>;
  /** Keys that do not exist count as removed. */
  remove(keys: Iterable<string> | AsyncIterable<string>): Promise<void>;
  /** Discards the unfinished uploads and temporary files, at any depth, that killed processes left. */
  sweep(): Promise<void>;
  /** S3 only: whether the bucket keeps this file as an old version once it is removed. Works before and after that. */
  isVersioned?(key: string): Promise<boolean>;
}
