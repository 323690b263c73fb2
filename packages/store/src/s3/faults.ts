import { codeOf, messageOf, PenstockError } from '@penstock/errors';

/** An error of the SDK or the network, taken apart. */
export interface Fault {
  name: string;
  /** Undefined if there was no reply. */
  status: number | undefined;
  /** Where the bucket really is, if S3 said so. */
  region: string | undefined;
}

interface SdkError extends Error {
  $metadata?: { httpStatusCode?: number };
  $response?: { headers?: Record<string, string> };
}

const EXPIRED = /^(ExpiredToken(Exception)?|TokenRefreshRequired|RequestExpired)$/;
const REFUSED = /^(InvalidToken|InvalidAccessKeyId|SignatureDoesNotMatch|CredentialsProviderError)$/;
// The SDK corrects its clock from a reply that complains of it. A bad digest is damage on the way.
const PASSING =
  /^(RequestTimeout|RequestTimeTooSkewed|SlowDown|InternalError|ConditionalRequestConflict|OperationAborted|BadDigest|IncompleteBody|XAmzContentSHA256Mismatch)$/;
const BAD_CERTIFICATE = /CERT|UNABLE_TO_VERIFY|ERR_SSL_WRONG_VERSION|EPROTO/;

export function faultOf(error: unknown): Fault {
  const { name = '', $metadata, $response }: Partial<SdkError> = error instanceof Error ? error : {};
  return { name, status: $metadata?.httpStatusCode, region: $response?.headers?.['x-amz-bucket-region'] };
}

export function isMissing(error: unknown): boolean {
  const { name, status } = faultOf(error);
  return status === 404 && name !== 'NoSuchBucket';
}

/**
 * Whether fetching the credentials anew may help. Ones that worked before may be in the middle of being replaced;
 * ones that never did are wrong, and the user should hear so at once.
 */
export function needsCredentials({ name }: Fault, workedBefore: boolean): boolean {
  return EXPIRED.test(name) || (workedBefore && REFUSED.test(name));
}

export function mayPass(error: unknown): boolean {
  const { name, status } = faultOf(error);
  if (error instanceof PenstockError) return false;
  if (PASSING.test(name)) return true;
  if (status === undefined) {
    const code = codeOf(error) ?? '';
    return !REFUSED.test(name) && !BAD_CERTIFICATE.test(code) && code !== 'ERR_INVALID_URL';
  }
  // A success that throws was cut off, or had an error in its body.
  return status < 300 || status === 408 || status === 429 || (status >= 500 && status !== 501);
}

export function explain(error: unknown, verb: string, url: string): PenstockError {
  if (error instanceof PenstockError) return error;
  const { name, status } = faultOf(error);
  // A proxy, or another kind of server, answers in HTML.
  const unreadable = messageOf(error).includes('Deserialization error');
  const message = unreadable ? 'the reply was not in the format of S3' : messageOf(error).replace(/\.$/, '');
  const cause = status === undefined ? message : `${name} (HTTP ${status}): ${message}`;
  const failure = (kind: PenstockError['kind'], why: string, hint: string) =>
    new PenstockError(kind, `Cannot ${verb} ${url}: ${why}.`, { hint, cause: error });

  if (name === 'NoSuchBucket') return failure('input', 'the bucket does not exist', 'Check its name, or create it.');
  if (name === 'XMinioStorageFull' || name === 'QuotaExceeded') return failure('failed', cause, 'Free some space.');
  if (EXPIRED.test(name) || REFUSED.test(name)) {
    return failure('service', cause, 'Renew your AWS credentials, or choose others with AWS_PROFILE.');
  }
  if (status === 401 || status === 403) {
    const actions = 'GetObject, PutObject, DeleteObject, ListBucket, AbortMultipartUpload, ListBucketMultipartUploads';
    return failure('service', cause, `Check that these credentials are allowed the S3 actions ${actions}.`);
  }
  if (status === undefined) {
    return failure('service', cause, 'Check the network, AWS_REGION and AWS_ENDPOINT_URL_S3.');
  }
  if (mayPass(error)) return failure('service', cause, 'S3 kept failing. Try again later.');
  return failure('input', cause, 'Check the path and the settings of the bucket. It must support conditional writes.');
}
